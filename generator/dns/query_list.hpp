// Reads DNS names and types as people write them, and lists of queries in the format of dnsperf.
// Every reader throws ParseError.
#pragma once

#include <bitset>
#include <istream>
#include <vector>

#include "base/parse.hpp"
#include "packet/dns/message.hpp"

namespace mesagate::generator {

/// The length of the label that --dns-random puts before its zone.
inline constexpr std::size_t kMinRandomLetters = 5;
inline constexpr std::size_t kMaxRandomLetters = 40;

/// From the notation of zone files, with \. and \DDD, to the form that a name has in a message.
Blob parse_dns_name(std::string_view text);
/// The same, for a name that must leave room for a random label.
Blob parse_random_zone(std::string_view text);
/// "AAAA" in any letter case, or "TYPE28" as in RFC 3597.
std::uint16_t parse_record_type(std::string_view text);
/// "NOERROR,NXDOMAIN", in any letter case.
std::bitset<dns::kRcodes> parse_rcodes(std::string_view text);

/// A query for each line of "NAME TYPE". Empty lines, and comments after ';' or '#', are left out.
std::vector<Blob> read_query_list(std::istream& list);

}  // namespace mesagate::generator
