// How people write numbers, times, sizes and addresses, in config files and on command lines alike.
// Every reader throws ParseError with a message that says what is wrong and what is allowed.
#pragma once

#include <fmt/format.h>

#include <chrono>
#include <stdexcept>

#include "base/address.hpp"
#include "base/prefix.hpp"

namespace mesagate {

using Duration = std::chrono::nanoseconds;

class ParseError : public std::runtime_error {
 public:
  /// Escapes what is not printable: a zero byte in the quoted value would end what() early.
  explicit ParseError(std::string_view message);
  template <class First, class... Rest>
  ParseError(fmt::format_string<First, Rest...> format, First&& first, Rest&&... rest)
      : ParseError(fmt::format(format, std::forward<First>(first), std::forward<Rest>(rest)...)) {}
};

struct PortRange {
  [[nodiscard]] unsigned size() const { return last - first + 1U; }
  [[nodiscard]] bool contains(std::uint16_t port) const { return first <= port && port <= last; }
  [[nodiscard]] bool overlaps(PortRange other) const { return first <= other.last && other.first <= last; }
  friend bool operator==(PortRange, PortRange) = default;

  std::uint16_t first = 0;
  std::uint16_t last = 0;
};

/// "192.0.2.1:53", "[::1]:53", "ns.example.net:53", ":53" for every address, or any of them with "27000-27100".
struct HostPorts {
  [[nodiscard]] std::string to_string() const;
  /// The first port. Only for a literal address.
  [[nodiscard]] Address address() const { return {ip, ports.first}; }
  /// Looks the zone's device up again. Returns whether its number has changed.
  bool refresh_zone();
  friend bool operator==(const HostPorts&, const HostPorts&) = default;

  std::string name{};  // empty for a literal address
  Ip ip{};
  PortRange ports{};
  std::string zone{};  // the device of a link-local address, by name, because its number changes when it is made anew
};

/// The scope of an address whose device does not exist just now. The kernel refuses to use it.
inline constexpr std::uint32_t kMissingDevice = INT32_MAX;

std::string lower_case(std::string_view text);
/// The bytes that pairs of hexadecimal digits stand for. Nothing if the text has anything else.
std::optional<std::string> decode_hex(std::string_view text);

inline constexpr std::size_t kMaxNameBytes = 64;
/// Whether a gateway, an interface or a network may be called so.
bool is_name(std::string_view text);
/// The name of a network device, which need not exist.
std::string parse_device(std::string_view text);

std::uint64_t parse_integer(std::string_view text, std::uint64_t least, std::uint64_t most);
/// "250ms", "90s", "1m30s", "1.5m". The units are us, ms, s, m, h and d.
Duration parse_duration(std::string_view text, Duration least, Duration most);
/// "64MiB". KB, MB and GB are read as KiB, MiB and GiB.
std::uint64_t parse_bytes(std::string_view text, std::uint64_t least, std::uint64_t most);
/// "4.8Mbit/s", "500kbit" or "1Gbps", in bits a second. The prefixes are powers of 1,000.
std::uint64_t parse_bit_rate(std::string_view text, std::uint64_t least, std::uint64_t most);
Prefix parse_prefix(std::string_view text);
HostPorts parse_host_ports(std::string_view text);
/// Where to listen: a literal address, or localhost.
HostPorts parse_listen(std::string_view text);
/// Where to send: not a wildcard.
HostPorts parse_destination(std::string_view text);
/// Refuses a range of ports.
HostPorts single_port(HostPorts parsed);

/// In the largest unit that holds the value exactly, so that the text reads back to the same value.
std::string format_duration(Duration duration);
std::string format_bytes(std::uint64_t bytes);
std::string format_bit_rate(std::uint64_t bits_per_second);

}  // namespace mesagate
