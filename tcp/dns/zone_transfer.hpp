// Finds the last message of a zone transfer, which only its SOA records show.
//
// A transfer begins with the zone's newest SOA. A whole zone ends with that record again (RFC 5936, section 2.2). A
// list of changes has an old and a new SOA for each change, and ends with the newest in the place of an old one
// (RFC 1995, section 4). So both end at an SOA that has an even number and the serial of the first.
#pragma once

#include "packet/dns/message.hpp"

namespace mesagate::tcp {

struct ZoneTransfer {
  /// Takes each message of the answer in turn, and is true if more must follow. An error ends a transfer too, and so
  /// does a message that cannot be read, which is for the client to judge.
  bool continues_after(Bytes message);
  /// Takes the first message instead. Nothing if that is the whole answer.
  static std::optional<ZoneTransfer> begin(const dns::Query& query, Bytes first_message);

  std::uint32_t serial = 0;
  std::uint64_t soa_records = 0;
};

}  // namespace mesagate::tcp
