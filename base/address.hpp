// IP addresses as small plain values. IPv4 is kept in its IPv6-mapped form, so that a client is the same value whether
// it arrives on an IPv4 or a dual-stack socket.
#pragma once

#include <netinet/in.h>

#include <algorithm>
#include <array>
#include <compare>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace mesagate {

struct Ip {
  static Ip any_v4() { return from_bytes(std::array<std::uint8_t, 4>{}); }
  static Ip any_v6() { return {}; }
  static Ip broadcast() { return from_bytes(std::array<std::uint8_t, 4>{255, 255, 255, 255}); }
  /// From 4 or 16 bytes in network order.
  static Ip from_bytes(std::span<const std::uint8_t> raw) {
    Ip ip;
    ip.bytes[10] = ip.bytes[11] = 0xff;
    std::copy_backward(raw.begin(), raw.end(), ip.bytes.end());
    return ip;
  }
  static Ip from(in_addr raw) {
    std::array<std::uint8_t, 4> octets{};
    std::memcpy(octets.data(), &raw, octets.size());
    return from_bytes(octets);
  }
  static Ip from(const in6_addr& raw) { return from_bytes(raw.s6_addr); }
  /// Reads "192.0.2.1", "2001:db8::1" or "fe80::1%eth0".
  static std::optional<Ip> parse(std::string_view text);

  [[nodiscard]] bool is_v4() const {
    constexpr std::array<std::uint8_t, 12> kMapped{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};
    return std::memcmp(bytes.data(), kMapped.data(), kMapped.size()) == 0;
  }
  [[nodiscard]] bool is_any() const { return *this == any_v6() || *this == any_v4(); }
  [[nodiscard]] bool is_loopback() const;
  [[nodiscard]] bool is_multicast() const { return is_v4() ? bytes[12] >> 4U == 0xe : bytes[0] == 0xff; }
  [[nodiscard]] bool is_link_local_v6() const { return bytes[0] == 0xfe && (bytes[1] & 0xc0U) == 0x80; }
  /// Whether a socket bound to this address receives what is sent to `other`.
  [[nodiscard]] bool covers(const Ip& other) const {
    return *this == other || *this == any_v6() || (*this == any_v4() && other.is_v4());
  }
  /// Whether a listener on this address may have a flow whose local address is `local`. The flows of a group have the
  /// address that their replies come from.
  [[nodiscard]] bool serves(const Ip& local) const { return covers(local) || is_multicast(); }

  /// The 4 or 16 bytes in network order.
  [[nodiscard]] std::span<const std::uint8_t> raw() const { return std::span(bytes).last(is_v4() ? 4 : 16); }
  [[nodiscard]] in_addr v4() const;
  [[nodiscard]] in6_addr v6() const;
  [[nodiscard]] std::string to_string() const;

  friend bool operator==(const Ip&, const Ip&) = default;
  friend auto operator<=>(const Ip&, const Ip&) = default;  // NOLINT(*-use-nullptr)

  std::array<std::uint8_t, 16> bytes{};
  std::uint32_t scope = 0;  // the device of a link-local IPv6 address
};

struct Address {
  /// From a sockaddr_in or sockaddr_in6. The larger type serves as storage for both.
  static Address from_socket(const sockaddr_in6& storage);
  /// Fills `storage` for a socket of the given family, and returns the length used.
  socklen_t to_socket(sockaddr_in6& storage, bool ipv6_socket) const;

  [[nodiscard]] std::string to_string() const;

  friend bool operator==(const Address&, const Address&) = default;
  friend auto operator<=>(const Address&, const Address&) = default;  // NOLINT(*-use-nullptr)

  Ip ip{};
  std::uint16_t port = 0;
};

}  // namespace mesagate
