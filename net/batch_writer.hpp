// Sends many datagrams with one sendmmsg. Consecutive ones of equal size and destination go down the kernel's stack
// as one train (GSO). If the kernel or the path refuses a train, its datagrams are sent again one by one, and
// that destination gets no such trains for a while.
#pragma once

#include "base/wire.hpp"
#include "net/io_uring.hpp"
#include "net/train_limits.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {

struct TxDatagram {
  [[nodiscard]] std::size_t size() const { return header.size() + payload.size(); }

  const Address* to = nullptr;      // on a connected socket too
  const Ip* from = nullptr;         // null: the socket's own; its scope, if any, is the device to leave by
  const Address* client = nullptr;  // whose flow it belongs to, for captures; null if that is `to`
  Bytes header{};                   // sent before the payload, in the same datagram
  Bytes payload{};
  std::uint8_t tos = 0;
  std::uint16_t counts_as = 1;  // how many users' datagrams this stands for in the counters
  bool fragment = true;         // the writer leaves it to its caller to set the socket accordingly
};

/// What a writer must know about one socket.
struct SocketAbilities {
  bool connected = false;
  bool hears_errors = false;  // as a connected socket does anyway
};

class BatchWriter {
 public:
  struct Result {
    std::size_t sent = 0;
    int error = 0;           // why messages[sent] was not sent: EAGAIN if the socket is full, else for good
    std::size_t failed = 0;  // how many from there on must not be tried again, unless the socket is full
  };

  void allow_trains(bool allowed) { allows_trains_ = allowed; }

  Result write(const UdpSocket& socket, const SocketAbilities& abilities, std::span<const TxDatagram> messages);

  /// Whether the messages are one datagram or one train.
  [[nodiscard]] bool fit_one_call(const UdpSocket& socket, std::span<const TxDatagram> messages) const;
  /// Adds them to the ring as its nth call, unless there is no room left. The ring must run before the next write().
  bool add_write(IoUring& ring, std::size_t nth, const UdpSocket& socket, const SocketAbilities& abilities,
                 std::span<const TxDatagram> messages);

 private:
  static constexpr std::size_t kEntries = IoUring::kCalls;
  static constexpr std::size_t kSegments = 64;  // the least that any kernel with GSO allows

  struct Entry {
    alignas(cmsghdr) std::array<std::uint8_t, 96> control;
    sockaddr_in6 name;
    std::size_t messages;
  };

  /// How many messages from the front may leave together. It is at least one.
  [[nodiscard]] std::size_t next_train(const UdpSocket& socket, std::span<const TxDatagram> messages) const;
  /// Fills entries from the front of `messages`, the first `singly` of them without trains. Returns how many entries.
  std::size_t prepare(const UdpSocket& socket, const SocketAbilities& abilities, std::span<const TxDatagram> messages,
                      std::size_t singly);
  void describe(std::size_t entry, const UdpSocket& socket, bool connected, std::span<const TxDatagram> train);
  void gather(msghdr& header, Bytes bytes);

  std::array<mmsghdr, kEntries> headers_{};
  std::array<Entry, kEntries> entries_{};
  std::array<iovec, 8 * kSegments> pieces_{};
  std::size_t pieces_used_ = 0;
  bool allows_trains_ = true;
  TrainLimits limits_;
};

}  // namespace mesagate
