#include "tcp/dns/zone_transfer.hpp"

namespace mesagate::tcp {
namespace {

struct Sections {
  unsigned rcode = 0;
  std::uint16_t answers = 0;
  std::uint16_t authorities = 0;
};

/// Leaves the reader at the first record.
Sections read_up_to_records(WireReader& in) {
  in.get_bytes(dns::kIdBytes);
  Sections sections{.rcode = in.get<std::uint16_t>() & 0xfU};
  const auto questions = in.get<std::uint16_t>();
  sections.answers = in.get<std::uint16_t>();
  sections.authorities = in.get<std::uint16_t>();
  in.get<std::uint16_t>();
  for (int left = questions; left > 0 && in.ok(); --left) {
    dns::skip_name(in);
    in.get<std::uint32_t>();  // the type and the class
  }
  return sections;
}

/// Reads one record, and gives its serial if it is an SOA.
std::optional<std::uint32_t> read_serial(WireReader& in) {
  constexpr std::uint16_t kSoa = 6;
  constexpr std::size_t kClassAndTtlBytes = 6;
  dns::skip_name(in);
  const auto type = in.get<std::uint16_t>();
  in.get_bytes(kClassAndTtlBytes);
  WireReader data(in.get_bytes(in.get<std::uint16_t>()));
  if (type != kSoa) return std::nullopt;
  dns::skip_name(data);
  dns::skip_name(data);
  const auto serial = data.get<std::uint32_t>();
  return data.ok() ? std::optional(serial) : std::nullopt;
}

/// An IXFR query has the SOA of the client's copy. Serials wrap around (RFC 1982).
bool is_up_to_date(const dns::Query& query, std::uint32_t newest) {
  WireReader in(query.message);
  const bool has_soa = read_up_to_records(in).authorities != 0 && query.type == dns::Query::kIxfr;
  const std::optional<std::uint32_t> own = read_serial(in);
  return has_soa && own && static_cast<std::int32_t>(*own - newest) >= 0;
}

}  // namespace

bool ZoneTransfer::continues_after(Bytes message) {
  WireReader in(message);
  const Sections sections = read_up_to_records(in);
  for (int left = sections.answers; left > 0 && in.ok(); --left) {
    const std::optional<std::uint32_t> found = read_serial(in);
    if (!found && soa_records == 0) return false;
    if (!found) continue;
    if (++soa_records == 1) serial = *found;
    if (soa_records % 2 == 0 && *found == serial) return false;
  }
  return in.ok() && sections.rcode == 0 && soa_records != 0;
}

// A lone SOA either tells the client that it is up to date, or comes from a server that sends records one by one.
std::optional<ZoneTransfer> ZoneTransfer::begin(const dns::Query& query, Bytes first_message) {
  ZoneTransfer transfer;
  if (!query.is_zone_transfer() || !transfer.continues_after(first_message)) return std::nullopt;
  WireReader in(first_message);
  if (read_up_to_records(in).answers == 1 && is_up_to_date(query, transfer.serial)) return std::nullopt;
  return transfer;
}

}  // namespace mesagate::tcp
