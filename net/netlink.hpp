// Just enough netlink to ask the kernel about its tables, to change an entry, and to hear when they change.
// The kernel answers within the call, so no call waits for an answer.
#pragma once

#include <linux/netlink.h>

#include <functional>

#include "base/descriptor.hpp"
#include "base/wire.hpp"
#include "net/outbound.hpp"

namespace mesagate {

/// The fixed part at the start of a netlink message or attribute. What the bytes lack is zero.
template <class Header>
Header header_of(Bytes bytes) {
  Header header{};
  std::copy_n(bytes.begin(), std::min(bytes.size(), sizeof header), reinterpret_cast<std::uint8_t*>(&header));
  return header;
}

/// The value of the first attribute of this type after a fixed part of `header_size` bytes, or nothing.
Bytes find_attribute(Bytes message, std::size_t header_size, std::uint16_t type);
/// The address that is an attribute's value. A link-local one gets `device` as its scope.
std::optional<Ip> ip_in_attribute(Bytes value, std::uint32_t device = 0);

/// The body of a netlink message: a fixed part, and then attributes.
class NetlinkBody {
 public:
  NetlinkBody() = default;
  template <class Header>
  requires std::is_trivially_default_constructible_v<Header>
  explicit NetlinkBody(const Header& fixed_part) { append(bytes_of_object(fixed_part)); }

  NetlinkBody& put_bytes(std::uint16_t type, Bytes value);
  template <class Value>
  NetlinkBody& put(std::uint16_t type, const Value& value) {
    return put_bytes(type, bytes_of_object(value));
  }
  NetlinkBody& nest(std::uint16_t type, const NetlinkBody& inner) {
    return put_bytes(type | NLA_F_NESTED, inner.bytes());
  }
  [[nodiscard]] Bytes bytes() const { return bytes_; }

 private:
  void append(Bytes more);

  Blob bytes_;
};

/// The body of RTM_GETROUTE for a datagram that is to leave in this way.
NetlinkBody route_question(const Ip& destination, const Outbound& outbound, std::uint8_t dscp = 0);

class NetlinkClient {
 public:
  struct Answer {
    int error = 0;
    Bytes body{};  // valid until the next call; empty if the request was an order
  };

  /// `groups` are the notifications to get. Throws std::system_error.
  explicit NetlinkClient(int protocol, std::uint32_t groups = 0);

  Answer ask(std::uint16_t type, const NetlinkBody& body);
  /// Asks for a whole table, and calls `visit` with the body of each entry. False if the table could not be read.
  bool dump(std::uint16_t type, Bytes request, const std::function<void(Bytes)>& visit);
  /// Calls `visit` with the type and body of each notification that has come. False if some were lost.
  bool read_notifications(const std::function<void(std::uint16_t, Bytes)>& visit);

 private:
  /// Returns 0 or an error number.
  int send(std::uint16_t type, std::uint16_t flags, Bytes body);
  /// Returns the next message's type, and sets `answer`. A message that is longer than the buffer loses its end.
  std::uint16_t receive(Answer& answer);

  Descriptor socket_;
  Blob buffer_ = Blob(4096);
  Bytes unread_;  // the rest of the last datagram, which may hold many messages
};

/// NetlinkClient::dump() on a socket of its own. It is false, too, if there can be no socket.
bool dump_table(int protocol, std::uint16_t type, Bytes request, const std::function<void(Bytes)>& visit);

/// A socket that becomes readable when a network device, an address or something in TC appears, changes or vanishes.
/// Throws std::system_error.
Descriptor watch_devices_and_addresses();
/// Empties that socket, and returns whether anything has to be looked up again. Of TC, only what can take a filter off
/// a device's ingress counts, or make room for one there.
bool take_notifications(int socket);

}  // namespace mesagate
