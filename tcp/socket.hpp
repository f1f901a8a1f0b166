// Sockets and timers of the TCP process, on Asio.
//
// A socket only says when it is ready, and its owner then reads or writes without blocking. So no byte is ever held by
// an operation in progress, and between two callbacks a connection can be recorded for an upgrade as it stands.
// A callback is never called from within the call that asks for it, nor once its socket or timer is closed or
// destroyed. It may destroy that socket or timer.
#pragma once

#include <functional>
#include <memory>

#include "base/descriptor.hpp"
#include "base/wire.hpp"
#include "monitor/clock.hpp"

namespace asio {
class io_context;
}

namespace mesagate::tcp {

using Callback = std::function<void()>;

// These return 0 or an errno.
/// Opens a non-blocking socket of the family of `ip`, with keepalives and without Nagle's delay.
int open_socket(const Ip& ip, Descriptor& socket);
int set_option(int socket, int level, int option, int value);
int bind_socket(int socket, const Address& address);
int begin_connect(int socket, const Address& host);

void set_dscp(int socket, std::uint8_t dscp);
/// Closes it with a reset.
void reset_socket(Descriptor socket);

/// The descriptors that connections may have.
struct DescriptorShare {
  [[nodiscard]] bool has_room_for(std::size_t more) const { return used + more <= most; }

  std::size_t most = 0;
  int below = 0;  // numbers from this one on are kept for reloads and the admin endpoint
  std::size_t used = 0;
};

/// What a read or a write has done.
struct Transfer {
  /// From the result of a system call, and errno.
  static Transfer of(ssize_t result);
  [[nodiscard]] bool would_block() const { return error == EAGAIN; }
  [[nodiscard]] bool failed() const { return error != 0 && !would_block(); }
  /// After a read: the peer will send no more.
  [[nodiscard]] bool is_end() const { return size == 0 && error == 0; }

  std::size_t size = 0;
  int error = 0;
};

class Socket {
 public:
  Socket() = default;
  /// Takes a non-blocking socket, and counts it in `share` until it is closed. If the kernel refuses to watch it, it is
  /// closed at once.
  Socket(asio::io_context& io, Descriptor descriptor, DescriptorShare& share);

  [[nodiscard]] bool is_open() const { return state_ != nullptr; }
  /// -1 if it is closed.
  [[nodiscard]] int fd() const;

  // Each calls back once, also on an error or at the end of the stream, and now and then for nothing. While one wait is
  // pending, another of the same kind only replaces its callback.
  void when_readable(Callback then);
  void when_writable(Callback then);
  /// Calls back if the peer resets the connection or stops answering, even while nobody reads or writes.
  void when_broken(Callback then);

  [[nodiscard]] Transfer receive(std::span<std::uint8_t> into) const;
  [[nodiscard]] Transfer send(Bytes bytes) const;
  /// Acknowledges what has been read at once. A peer that uses Nagle's algorithm holds its next message back till then.
  void acknowledge() const;
  /// Sends a FIN after what has been written.
  void end_sending() const;
  void set_dscp(std::uint8_t dscp) const { tcp::set_dscp(fd(), dscp); }

  /// The kernel still delivers what has been written. Destroying the socket does the same.
  void close() { state_.reset(); }
  /// Closes it with a reset, and discards what is unsent.
  void reset();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

class Timer {
 public:
  explicit Timer(asio::io_context& io) : io_(io) {}

  /// Replaces the wait that is pending, if there is one.
  void at(Clock::time_point time, Callback then);
  void cancel() { state_.reset(); }

 private:
  struct State;
  asio::io_context& io_;
  std::shared_ptr<State> state_;
};

}  // namespace mesagate::tcp
