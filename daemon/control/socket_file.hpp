// A Unix socket that listens, together with its file.
#pragma once

#include <string>

#include "base/descriptor.hpp"

namespace mesagate::control {

class SocketFile {
 public:
  /// The file has mode 0660 from the start. It replaces a socket that nobody listens on, and nothing else.
  /// Throws std::runtime_error with the reason.
  explicit SocketFile(std::string path);
  /// Takes the socket from before an upgrade.
  explicit SocketFile(Descriptor inherited);
  SocketFile(const SocketFile&) = delete;
  SocketFile& operator=(const SocketFile&) = delete;
  /// Removes the file, unless something else has taken its place.
  ~SocketFile();

  [[nodiscard]] int descriptor() const { return socket_.get(); }
  /// Whether the file still exists, and `path` leads to it.
  [[nodiscard]] bool is_at(const std::string& path) const;

 private:
  std::string path_;
  Descriptor socket_;
};

}  // namespace mesagate::control
