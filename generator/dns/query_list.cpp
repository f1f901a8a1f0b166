#include "generator/dns/query_list.hpp"

#include <arpa/nameser.h>

#include <map>

namespace mesagate::generator {
namespace {

constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
constexpr std::string_view kBlanks = " \t\r";

/// The words of a line, up to its comment. A backslash takes the next character into the word, whatever it is.
std::vector<std::string_view> words_of(std::string_view line) {
  std::vector<std::string_view> words;
  std::size_t start = line.find_first_not_of(kBlanks);
  while (start < line.size() && line[start] != ';' && line[start] != '#') {
    std::size_t end = start;
    while (end < line.size() && line[end] != ';' && kBlanks.find(line[end]) == std::string_view::npos)
      end += line[end] == '\\' ? 2U : 1U;
    words.push_back(line.substr(start, end - start));
    start = line.find_first_not_of(kBlanks, end);
  }
  return words;
}

std::optional<Blob> query_of_line(std::string_view line) {
  if (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
  if (line.find('\0') != std::string_view::npos) throw ParseError("this is not text in ASCII or UTF-8");
  line = line.substr(0, line.find_last_not_of(kBlanks) + 1);
  if (line.find('\r') != std::string_view::npos) throw ParseError("lines must end with LF or CRLF, not with CR alone");
  const auto words = words_of(line);
  if (words.empty()) return std::nullopt;
  if (words.size() != 2) throw ParseError("'{:.80}' is not a name and a type, as in 'example.net AAAA'", line);
  const Blob name = parse_dns_name(words[0]);
  return dns::make_query(0, name, parse_record_type(words[1]));
}

std::size_t parse_rcode(std::string_view text) {
  for (std::size_t rcode = 0; rcode < dns::kRcodes; ++rcode) {
    if (lower_case(text) == lower_case(dns::name_of(static_cast<dns::Rcode>(rcode)))) return rcode;
  }
  throw ParseError("'{}' is not an rcode, such as NOERROR, NXDOMAIN, SERVFAIL or REFUSED", text);
}

}  // namespace

Blob parse_dns_name(std::string_view text) {
  if (auto name = dns::encode_name(text)) return std::move(*name);
  throw ParseError("'{:.80}' is not a DNS name: it has an empty label or a bad escape, or is too long", text);
}

Blob parse_random_zone(std::string_view text) {
  Blob zone = parse_dns_name(text);
  if (1 + kMaxRandomLetters + zone.size() > NS_MAXCDNAME) throw ParseError("that name leaves no room for a label");
  return zone;
}

std::uint16_t parse_record_type(std::string_view text) {
  // IANA's registry of resource record types.
  static const std::map<std::string_view, std::uint16_t> types{
      {"a", 1},      {"ns", 2},      {"md", 3},          {"mf", 4},         {"cname", 5},     {"soa", 6},
      {"mb", 7},     {"mg", 8},      {"mr", 9},          {"null", 10},      {"wks", 11},      {"ptr", 12},
      {"hinfo", 13}, {"minfo", 14},  {"mx", 15},         {"txt", 16},       {"rp", 17},       {"afsdb", 18},
      {"x25", 19},   {"isdn", 20},   {"rt", 21},         {"nsap", 22},      {"nsap-ptr", 23}, {"sig", 24},
      {"key", 25},   {"px", 26},     {"gpos", 27},       {"aaaa", 28},      {"loc", 29},      {"nxt", 30},
      {"eid", 31},   {"nimloc", 32}, {"srv", 33},        {"atma", 34},      {"naptr", 35},    {"kx", 36},
      {"cert", 37},  {"a6", 38},     {"dname", 39},      {"sink", 40},      {"opt", 41},      {"apl", 42},
      {"ds", 43},    {"sshfp", 44},  {"ipseckey", 45},   {"rrsig", 46},     {"nsec", 47},     {"dnskey", 48},
      {"dhcid", 49}, {"nsec3", 50},  {"nsec3param", 51}, {"tlsa", 52},      {"smimea", 53},   {"hip", 55},
      {"ninfo", 56}, {"rkey", 57},   {"talink", 58},     {"cds", 59},       {"cdnskey", 60},  {"openpgpkey", 61},
      {"csync", 62}, {"zonemd", 63}, {"svcb", 64},       {"https", 65},     {"spf", 99},      {"uinfo", 100},
      {"uid", 101},  {"gid", 102},   {"unspec", 103},    {"nid", 104},      {"l32", 105},     {"l64", 106},
      {"lp", 107},   {"eui48", 108}, {"eui64", 109},     {"tkey", 249},     {"tsig", 250},    {"ixfr", 251},
      {"axfr", 252}, {"mailb", 253}, {"maila", 254},     {"any", 255},      {"*", 255},       {"uri", 256},
      {"caa", 257},  {"avc", 258},   {"doa", 259},       {"amtrelay", 260}, {"resinfo", 261}, {"ta", 32768},
      {"dlv", 32769}};
  const std::string name = lower_case(text);
  if (const auto found = types.find(name); found != types.end()) return found->second;
  if (name.starts_with("type")) return static_cast<std::uint16_t>(parse_integer(text.substr(4), 0, UINT16_MAX));
  throw ParseError("'{:.80}' is not a known record type; any type can be given by its number, as in TYPE65", text);
}

std::bitset<dns::kRcodes> parse_rcodes(std::string_view text) {
  std::bitset<dns::kRcodes> rcodes;
  for (std::size_t start = 0; start <= text.size();) {
    const std::string_view item = text.substr(start, text.find(',', start) - start);
    rcodes.set(parse_rcode(item));
    start += item.size() + 1;
  }
  return rcodes;
}

std::vector<Blob> read_query_list(std::istream& list) {
  std::vector<Blob> queries;
  std::array<char, 4096> line{};
  std::size_t number = 1;
  for (; list.getline(line.data(), line.size()); ++number) {
    const auto length = static_cast<std::size_t>(list.gcount()) - (list.eof() ? 0 : 1);
    try {
      if (auto query = query_of_line({line.data(), length})) queries.push_back(std::move(*query));
    } catch (const ParseError& error) {
      throw ParseError("line {}: {}", number, error.what());
    }
  }
  if (list.bad()) throw ParseError("it cannot be read");
  if (!list.eof()) throw ParseError("line {}: it is longer than {} bytes", number, line.size() - 1);
  if (queries.empty()) throw ParseError("it has no queries");
  return queries;
}

}  // namespace mesagate::generator
