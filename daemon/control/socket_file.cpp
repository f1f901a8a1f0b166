#include "daemon/control/socket_file.hpp"

#include <sys/stat.h>

#include <cstring>

#include "base/unix_address.hpp"

namespace mesagate::control {
namespace {

Descriptor unix_socket() { return Descriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)); }

/// Removes a socket that nobody listens on. Returns 0 if the path is free now, and otherwise the reason as an errno.
int remove_if_stale(const std::string& path) {
  struct stat file {};
  if (::lstat(path.c_str(), &file) != 0) return errno == ENOENT ? 0 : errno;
  if (!S_ISSOCK(file.st_mode)) return ENOTSOCK;
  const Descriptor probe = unix_socket();
  if (!probe.valid()) return errno;
  if (UnixAddress(path).connect(probe.get()) || errno == EAGAIN || errno == EPROTOTYPE) return EADDRINUSE;
  return errno == ECONNREFUSED && ::unlink(path.c_str()) == 0 ? 0 : errno;
}

[[noreturn]] void refuse_path(int error) {
  if (error == ENOTSOCK) throw std::runtime_error("a file that is no socket is in the way");
  if (error == EADDRINUSE) throw std::runtime_error("another program listens there");
  if (error == ENOENT) throw std::runtime_error("its directory does not exist");
  throw std::runtime_error(std::generic_category().message(error));
}

}  // namespace

SocketFile::SocketFile(std::string path) : path_(std::move(path)), socket_(unix_socket()) {
  if (!socket_.valid()) refuse_path(errno);
  const UnixAddress address(path_);
  if (const int error = remove_if_stale(path_); error != 0) refuse_path(error);
  // The mask belongs to the whole program, but no other thread makes files.
  const mode_t former_mask = ::umask(0117);
  const bool bound = address.bind(socket_.get());
  ::umask(former_mask);
  if (!bound || ::listen(socket_.get(), SOMAXCONN) != 0) refuse_path(errno);
}

SocketFile::SocketFile(Descriptor inherited) : socket_(std::move(inherited)) {
  sockaddr_un address{};
  socklen_t length = sizeof address;
  ::getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&address), &length);
  path_.assign(std::data(address.sun_path), ::strnlen(std::data(address.sun_path), UnixAddress::kMaxPathBytes));
}

SocketFile::~SocketFile() {
  socket_ = {};
  remove_if_stale(path_);
}

bool SocketFile::is_at(const std::string& path) const {
  struct stat ours {};
  struct stat other {};
  return ::lstat(path_.c_str(), &ours) == 0 && S_ISSOCK(ours.st_mode) && ::lstat(path.c_str(), &other) == 0 &&
         ours.st_dev == other.st_dev && ours.st_ino == other.st_ino;
}

}  // namespace mesagate::control
