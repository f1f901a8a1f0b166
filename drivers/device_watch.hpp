// A socket that becomes readable when a network device appears, changes or vanishes.
#pragma once

#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include <array>

#include "drivers/descriptor.hpp"

namespace mesagate {

/// Throws std::system_error.
inline Descriptor watch_devices() {
  constexpr const char* kWhat = "cannot watch network devices";
  auto socket =
      Descriptor::checked(::socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE), kWhat);
  const sockaddr_nl links{AF_NETLINK, 0, 0, RTMGRP_LINK};
  if (::bind(socket.get(), reinterpret_cast<const sockaddr*>(&links), sizeof links) != 0) {
    throw std::system_error(errno, std::generic_category(), kWhat);
  }
  return socket;
}

/// What the messages say does not matter: the devices are looked up again by name.
inline void discard_device_news(int socket) {
  std::array<char, 64> start{};
  while (::recv(socket, start.data(), start.size(), 0) >= 0 || errno == ENOBUFS) {
  }
}

}  // namespace mesagate
