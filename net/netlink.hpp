// Just enough netlink to read the kernel's tables, and to hear when they change. None of it needs a privilege.
#pragma once

#include <linux/netlink.h>

#include <functional>

#include "base/descriptor.hpp"
#include "base/wire.hpp"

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

/// Asks for a whole table, and calls `visit` with the body of each entry. False if the table could not be read.
bool dump_table(int protocol, std::uint16_t type, Bytes request, const std::function<void(Bytes)>& visit);

/// A non-blocking socket that hears these multicast groups. Throws std::system_error, whose text begins with `what`.
Descriptor open_netlink(int protocol, std::uint32_t groups, const char* what);

/// A socket that becomes readable when a network device, an address or something in TC appears, changes or vanishes.
/// Throws std::system_error.
Descriptor watch_devices_and_addresses();
/// Empties that socket, and returns whether anything has to be looked up again. Of TC, only what can take a filter off
/// a device's ingress counts, or make room for one there.
bool take_notifications(int socket);

}  // namespace mesagate
