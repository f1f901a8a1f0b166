#include "packet/proxy_header.hpp"

namespace mesagate {
namespace {

WireBuilder begin_header(std::uint8_t command, std::uint8_t transport, std::uint16_t length) {
  using namespace std::string_view_literals;
  WireBuilder out;
  out.bytes.reserve(16U + length);
  out.put_bytes(bytes_of("\r\n\r\n\0\r\nQUIT\n"sv));
  out.put(command);
  out.put(transport);
  out.put(length);
  return out;
}

}  // namespace

Blob proxy_header(const Address& client, const Address& local, Transport transport) {
  const bool ipv4 = client.ip.is_v4() && local.ip.is_v4();
  const std::uint8_t type = transport == Transport::tcp ? 0x01 : 0x02;  // STREAM or DGRAM
  WireBuilder out = ipv4 ? begin_header(0x21, 0x10U | type, 12) : begin_header(0x21, 0x20U | type, 36);
  for (const Address* end : {&client, &local}) out.put_bytes(ipv4 ? end->ip.raw() : Bytes(end->ip.bytes));
  out.put(client.port);
  out.put(local.port);
  return std::move(out.bytes);
}

Blob local_proxy_header() { return begin_header(0x20, 0x00, 0).bytes; }

}  // namespace mesagate
