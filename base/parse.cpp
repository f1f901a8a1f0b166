#include "base/parse.hpp"

#include <net/if.h>

#include <charconv>
#include <cmath>

#include "log/text.hpp"

namespace mesagate {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t size;
};

// The spellings that we print come first, largest first.
constexpr std::uint64_t kSecond = 1'000'000'000;
constexpr std::array<Unit, 9> kTimeUnits{{{"d", 86400 * kSecond},
                                          {"h", 3600 * kSecond},
                                          {"m", 60 * kSecond},
                                          {"s", kSecond},
                                          {"ms", 1'000'000},
                                          {"us", 1000},
                                          {"ns", 1},
                                          {"min", 60 * kSecond},
                                          {"sec", kSecond}}};
constexpr std::array<Unit, 10> kSizeUnits{{{"GiB", 1U << 30U},
                                           {"MiB", 1U << 20U},
                                           {"KiB", 1U << 10U},
                                           {"B", 1},
                                           {"GB", 1U << 30U},
                                           {"MB", 1U << 20U},
                                           {"KB", 1U << 10U},
                                           {"G", 1U << 30U},
                                           {"M", 1U << 20U},
                                           {"K", 1U << 10U}}};
constexpr std::array<Unit, 4> kBitUnits{{{"Gbit", 1'000'000'000}, {"Mbit", 1'000'000}, {"kbit", 1000}, {"bit", 1}}};
constexpr std::string_view kDigits = "0123456789";
constexpr std::string_view kDecimal = "0123456789.";

bool made_of(std::string_view text, std::string_view letters) {
  return !text.empty() && text.find_first_not_of(letters) == std::string_view::npos;
}

std::string_view take_until(std::string_view& text, std::size_t end) {
  const std::string_view taken = text.substr(0, end);
  text.remove_prefix(taken.size());
  return taken;
}

/// Takes one number with its unit, such as "1.5m", from the front of `text`.
std::optional<double> take_quantity(std::string_view& text, std::span<const Unit> units) {
  const std::string_view digits = take_until(text, text.find_first_not_of(kDecimal));
  take_until(text, text.find_first_not_of(' '));
  const std::string name = lower_case(take_until(text, text.find_first_of("0123456789. ")));
  take_until(text, text.find_first_not_of(' '));
  double number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (error != std::errc() || end != digits.end()) return std::nullopt;
  for (const Unit& unit : units) {
    if (lower_case(unit.name) == name) return std::round(number * static_cast<double>(unit.size));
  }
  return std::nullopt;
}

std::string in_largest_unit(std::uint64_t amount, std::span<const Unit> units) {
  const auto unit = std::ranges::find_if(units, [&](const Unit& one) { return amount % one.size == 0; });
  return fmt::format("{}{}", amount / unit->size, unit->name);
}

std::uint16_t parse_port(std::string_view text) {
  try {
    return static_cast<std::uint16_t>(parse_integer(text, 1, 65535));
  } catch (const ParseError& error) {
    throw ParseError("bad port: {}", error.what());
  }
}

PortRange parse_ports(std::string_view text) {
  const std::size_t dash = text.find('-', 1);
  const std::uint16_t first = parse_port(text.substr(0, dash));
  const std::uint16_t last = dash == std::string_view::npos ? first : parse_port(text.substr(dash + 1));
  if (last < first) throw ParseError("the port range '{}' runs backwards; write {}-{}", text, last, first);
  return {first, last};
}

/// A device may be given by its number or by an alternative name. `balance: hash` goes by the text of a host, so all
/// spellings must give one text. The name of a device that does not exist stays as it is.
std::string primary_name_of(const std::string& device) {
  unsigned index = ::if_nametoindex(device.c_str());
  if (index == 0 && made_of(device, kDigits)) std::from_chars(device.data(), device.data() + device.size(), index);
  std::array<char, IF_NAMESIZE> name{};
  return ::if_indextoname(index, name.data()) != nullptr ? name.data() : device;
}

/// Reads "fe80::1%eth0". False if the text is anything else.
bool read_link_local(std::string_view text, HostPorts& into) {
  const std::size_t mark = text.find('%');
  const auto ip = Ip::parse(text.substr(0, mark));
  if (mark == std::string_view::npos || !ip || !ip->is_link_local_v6()) return false;
  into.ip = *ip;
  into.zone = primary_name_of(parse_device(text.substr(mark + 1)));
  into.refresh_zone();
  return true;
}

void read_host(std::string_view host, HostPorts& into) {
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (!bracketed && host.find(':') != std::string_view::npos) {
    throw ParseError("an IPv6 address needs brackets before its port, as in \"[::1]:53\"");
  }
  if (bracketed && read_link_local(host.substr(1, host.size() - 2), into)) return;
  if (const auto ip = Ip::parse(bracketed ? host.substr(1, host.size() - 2) : host)) {
    into.ip = *ip;
    return;
  }
  if (bracketed) throw ParseError("'{}' is not an IPv6 address, or has a device though it is not link-local", host);
  if (made_of(host, kDecimal)) {
    throw ParseError("'{}' is not an IPv4 address, which is four numbers from 0 to 255 with no leading zeros", host);
  }
  into.name = lower_case(host);
  if (host.size() > 253 || !made_of(into.name, "abcdefghijklmnopqrstuvwxyz0123456789.-_")) {
    throw ParseError("'{}' is neither an IP address nor a host name", host);
  }
}

/// Other tools write an address in these ways. Each gets a message with the mend.
void refuse_foreign_spelling(std::string_view text) {
  if (const std::size_t scheme = text.find("://"); scheme != std::string_view::npos)
    throw ParseError("'{}' is a URL; write only HOST:PORT, without '{}'", text, text.substr(0, scheme + 3));
  if (text.starts_with("*:"))
    throw ParseError("'{}' has no address; to listen on every address, write \"{}\"", text, text.substr(1));
  if (lower_case(text).ends_with("/udp")) {
    const std::string_view bare = text.substr(0, text.rfind('/'));
    if (made_of(bare, kDigits))
      throw ParseError("'{0}' is only a port; write 127.0.0.1:{1}, or :{1} to listen everywhere", text, bare);
    throw ParseError("'{}' needs no protocol; write {}", text, bare);
  }
  const std::size_t colon = text.rfind(':');
  const std::string_view host = colon == std::string_view::npos ? "" : text.substr(0, colon);
  std::string_view ports = text.substr(colon + 1);
  if (ports.find(',') == std::string_view::npos || !made_of(ports, "0123456789, ")) return;
  std::string list;
  while (!ports.empty()) {
    const std::string_view port = take_until(ports, ports.find_first_of(", "));
    if (!port.empty()) list += fmt::format("{}\"{}:{}\"", list.empty() ? "" : ", ", host, port);
    take_until(ports, ports.find_first_not_of(", "));
  }
  throw ParseError("'{}' is several ports; where several addresses are allowed, write [{}]", text, list);
}

}  // namespace

ParseError::ParseError(std::string_view message) : std::runtime_error(printable(message)) {}

std::optional<std::string> decode_hex(std::string_view text) {
  const std::string digits = lower_case(text);
  if (digits.size() % 2 != 0 || digits.find_first_not_of("0123456789abcdef") != std::string::npos) return std::nullopt;
  std::string bytes;
  for (std::size_t index = 0; index < digits.size(); index += 2)
    bytes += static_cast<char>(std::stoi(digits.substr(index, 2), nullptr, 16));
  return bytes;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& letter : result) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return result;
}

bool is_name(std::string_view text) {
  return !text.empty() && text.size() <= kMaxNameBytes && is_plain_text(text) &&
         text.find(':') == std::string_view::npos;
}

std::string parse_device(std::string_view text) {
  if (is_name(text) && text.size() < IFNAMSIZ && text.find_first_of("/ ") == std::string_view::npos) {
    return std::string(text);
  }
  throw ParseError("'{}' cannot be the name of a network device; 'ip link' lists them", text);
}

std::uint64_t parse_integer(std::string_view text, std::uint64_t least, std::uint64_t most) {
  std::uint64_t number = 0;
  const bool read = made_of(text, kDigits) && std::from_chars(text.begin(), text.end(), number).ec == std::errc();
  if (read && text.size() > 1 && text.front() == '0') {
    throw ParseError("'{}' has a leading zero, which some programs read as octal; write {}", text, number);
  }
  if (!read || number < least || number > most)
    throw ParseError("'{}' is not a whole number from {} to {}", text, least, most);
  return number;
}

Duration parse_duration(std::string_view text, Duration least, Duration most) {
  if (made_of(text, kDecimal)) throw ParseError("the duration '{0}' has no unit; write {0}s or {0}ms", text);
  double total = 0;
  std::string_view rest = text;
  do {
    const auto part = take_quantity(rest, kTimeUnits);
    if (!part) throw ParseError("'{}' is not a duration such as 250ms, 90s, 1m30s or 2h", text);
    total += *part;
  } while (!rest.empty());
  if (total < static_cast<double>(least.count()) || total > static_cast<double>(most.count())) {
    throw ParseError("'{}' is out of range; allowed are {} to {}", text, format_duration(least), format_duration(most));
  }
  return Duration(static_cast<Duration::rep>(total));
}

std::uint64_t parse_bytes(std::string_view text, std::uint64_t least, std::uint64_t most) {
  if (made_of(text, kDecimal)) throw ParseError("the size '{0}' has no unit; write {0}MiB or {0}B", text);
  std::string_view rest = text;
  const auto bytes = take_quantity(rest, kSizeUnits);
  if (!bytes || !rest.empty()) throw ParseError("'{}' is not a size such as 512KiB, 64MiB or 1GiB", text);
  if (*bytes < static_cast<double>(least) || *bytes > static_cast<double>(most)) {
    throw ParseError("'{}' is out of range; allowed are {} to {}", text, format_bytes(least), format_bytes(most));
  }
  return static_cast<std::uint64_t>(*bytes);
}

std::uint64_t parse_bit_rate(std::string_view text, std::uint64_t least, std::uint64_t most) {
  std::string spelled(text.substr(0, text.find_last_not_of(' ') + 1));
  // With a capital B, these would be bytes.
  if (spelled.ends_with("bps")) spelled.replace(spelled.size() - 2, 2, "it");
  if (spelled.ends_with("/s")) spelled.resize(spelled.size() - 2);
  std::string_view rest = spelled;
  const std::optional<double> rate = take_quantity(rest, kBitUnits);
  if (!rate || !rest.empty())
    throw ParseError("'{}' is not a bit rate such as 500kbit/s, 4.8Mbit/s or 1Gbit/s; a byte is 8 bits", text);
  if (*rate < static_cast<double>(least) || *rate > static_cast<double>(most))
    throw ParseError("'{}' is not from {} to {}", text, format_bit_rate(least), format_bit_rate(most));
  return static_cast<std::uint64_t>(*rate);
}

std::string format_bit_rate(std::uint64_t bits_per_second) {
  return in_largest_unit(bits_per_second, kBitUnits) + "/s";
}

Prefix parse_prefix(std::string_view text) {
  const std::size_t slash = text.find('/');
  const auto ip = Ip::parse(text.substr(0, slash));
  if (!ip || ip->scope != 0)
    throw ParseError("'{}' is not an address or a prefix such as 192.0.2.0/24 or 2001:db8::/32", text);
  const unsigned bits = ip->is_v4() ? 32 : 128;
  if (slash == std::string_view::npos) return {*ip, bits};
  // In IPv6's spelling of an IPv4 prefix, the length counts the 96 bits in front too.
  const bool is_mapped = ip->is_v4() && text.find(':') != std::string_view::npos;
  const bool counts_all_bits = is_mapped && parse_integer(text.substr(slash + 1), 0, 128) > bits;
  const unsigned in_front = counts_all_bits ? 96 : 0;
  const auto length = static_cast<unsigned>(parse_integer(text.substr(slash + 1), in_front, in_front + bits));
  const Prefix prefix = Prefix::around(*ip, length - in_front);
  if (prefix.first != *ip) {
    throw ParseError("'{}' has bits set beyond its length; write {} for the network or {} for the host", text,
                     prefix.to_string(), ip->to_string());
  }
  return prefix;
}

HostPorts parse_host_ports(std::string_view text) {
  refuse_foreign_spelling(text);
  if (text.find_first_of(", ") != std::string_view::npos && std::count(text.begin(), text.end(), ':') > 1)
    throw ParseError("'{}' is more than one address; where several are allowed, write a list, as in [a:1, b:2]", text);
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || text.ends_with(']')) {
    if (made_of(text, kDigits))
      throw ParseError("'{0}' is only a port; write 127.0.0.1:{0}, or :{0} to listen everywhere", text);
    throw ParseError("'{}' has no port; write HOST:PORT, as in 192.0.2.1:53 or \"[::1]:53\"", text);
  }
  HostPorts result;
  if (colon != 0) read_host(text.substr(0, colon), result);
  result.ports = parse_ports(text.substr(colon + 1));
  return result;
}

HostPorts parse_listen(std::string_view text) {
  HostPorts result = parse_host_ports(text);
  if (result.name == "localhost") return {.ip = Ip::from(in_addr{htonl(INADDR_LOOPBACK)}), .ports = result.ports};
  if (!result.name.empty())
    throw ParseError("cannot listen on the name '{}'; give an IP address of this machine", result.name);
  return result;
}

HostPorts parse_destination(std::string_view text) {
  HostPorts result = parse_host_ports(text);
  if (result.name.empty() && result.ip.is_any()) {
    throw ParseError("'{}' means every address, which is no destination; name one, as in 127.0.0.1:{}", text,
                     result.ports.first);
  }
  return result;
}

HostPorts single_port(HostPorts parsed) {
  if (parsed.ports.size() != 1) throw ParseError("'{}' is a port range; one port is allowed here", parsed.to_string());
  return parsed;
}

bool HostPorts::refresh_zone() {
  if (zone.empty()) return false;
  const std::uint32_t before = ip.scope;
  const std::uint32_t device = ::if_nametoindex(zone.c_str());
  ip.scope = device != 0 ? device : kMissingDevice;
  return ip.scope != before;
}

std::string HostPorts::to_string() const {
  const std::string host = zone.empty() ? name : fmt::format("[{}%{}]", Ip{ip.bytes}.to_string(), zone);
  const std::string start = host.empty() ? address().to_string() : fmt::format("{}:{}", host, ports.first);
  if (ports.first == 0) return start.substr(0, start.rfind(':'));  // a host that takes the client's port
  return ports.size() == 1 ? start : fmt::format("{}-{}", start, ports.last);
}

std::string format_duration(Duration duration) {
  return duration.count() == 0 ? "0s" : in_largest_unit(static_cast<std::uint64_t>(duration.count()), kTimeUnits);
}

std::string format_bytes(std::uint64_t bytes) { return in_largest_unit(bytes, kSizeUnits); }

}  // namespace mesagate
