// Which clients a command is about, as `--client` names them.
#pragma once

#include "base/prefix.hpp"

namespace mesagate {

struct ClientFilter {
  /// Reads "192.0.2.0/24", "2001:db8::1", "192.0.2.1:5000" or "[2001:db8::1]:5000". Throws ParseError.
  static ClientFilter parse(std::string_view text);

  /// The device of a link-local address is not compared.
  [[nodiscard]] bool matches(const Address& client) const {
    return (!port || *port == client.port) && prefix.contains(client.ip);
  }
  [[nodiscard]] bool is_one_address() const { return prefix.length == (prefix.first.is_v4() ? 32 : 128); }
  /// It reads back to the same filter.
  [[nodiscard]] std::string to_string() const;

  friend bool operator==(const ClientFilter&, const ClientFilter&) = default;

  Prefix prefix{};
  std::optional<std::uint16_t> port{};  // only with one address
};

}  // namespace mesagate
