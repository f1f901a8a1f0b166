// The address of a Unix socket that has a file.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>

#include "base/parse.hpp"

namespace mesagate {

class UnixAddress {
 public:
  static constexpr std::size_t kMaxPathBytes = sizeof(sockaddr_un::sun_path) - 1;

  /// Throws ParseError if no socket can have this path.
  explicit UnixAddress(std::string_view path) {
    if (path.empty() || path.ends_with('/') || path.find('\0') != std::string_view::npos)
      throw ParseError("'{}' is not the path of a file, such as /run/mesagate/control", path);
    if (path.size() > kMaxPathBytes)
      throw ParseError("the path has {} bytes, and that of a socket may have {}", path.size(), kMaxPathBytes);
    address_.sun_family = AF_UNIX;
    std::copy(path.begin(), path.end(), std::begin(address_.sun_path));
  }

  // These return false, and set errno, if they fail.
  [[nodiscard]] bool bind(int socket) const { return ::bind(socket, generic(), sizeof address_) == 0; }
  [[nodiscard]] bool connect(int socket) const { return ::connect(socket, generic(), sizeof address_) == 0; }

 private:
  [[nodiscard]] const sockaddr* generic() const { return reinterpret_cast<const sockaddr*>(&address_); }

  sockaddr_un address_{};
};

}  // namespace mesagate
