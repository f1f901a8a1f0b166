#include "base/client_filter.hpp"

#include "base/parse.hpp"

namespace mesagate {

ClientFilter ClientFilter::parse(std::string_view text) {
  std::string_view host = text;
  std::optional<std::string_view> port_text;
  const std::size_t colon = text.rfind(':');
  if (colon != std::string_view::npos && (colon == text.find(':') || text.substr(0, colon).ends_with(']'))) {
    host = text.substr(0, colon);
    port_text = text.substr(colon + 1);
  }
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  const std::size_t slash = host.find('/');
  const std::optional<Ip> ip = Ip::parse(host.substr(0, slash));
  if (!ip || (slash != std::string_view::npos && port_text)) {
    throw ParseError(
        "'{}' is not a client; write an address, a prefix or ADDR:PORT, as in 192.0.2.1, 2001:db8::/32 or "
        "[2001:db8::1]:5000",
        text);
  }
  if (slash != std::string_view::npos) return {parse_prefix(host)};
  ClientFilter filter{Prefix::around(*ip, ip->is_v4() ? 32 : 128)};
  if (port_text) filter.port = static_cast<std::uint16_t>(parse_integer(*port_text, 1, 65535));
  return filter;
}

std::string ClientFilter::to_string() const {
  if (port) return Address{prefix.first, *port}.to_string();
  return is_one_address() ? prefix.first.to_string() : prefix.to_string();
}

}  // namespace mesagate
