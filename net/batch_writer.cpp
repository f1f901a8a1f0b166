#include "net/batch_writer.hpp"

#include <netinet/udp.h>

namespace mesagate {
namespace {

constexpr std::size_t kMaxTrainBytes = 65507;

// A kernel without GSO would ignore the request, and send the whole train as one datagram.
bool kernel_has_gso(const UdpSocket& socket) {
  static const bool has = [&] {
    int size = 0;
    socklen_t length = sizeof size;
    return ::getsockopt(socket.fd(), SOL_UDP, UDP_SEGMENT, &size, &length) == 0;
  }();
  return has;
}

// Where a socket hears of ICMP errors, one for an earlier datagram fails the next send, which then transmits nothing.
int attempts_for(const SocketAbilities& abilities) { return abilities.connected || abilities.hears_errors ? 4 : 1; }

bool may_refuse_train(int error) { return error == EIO || error == EINVAL || error == EMSGSIZE; }

// EIO refuses all trains, and the other errors those whose datagrams have this size.
std::uint16_t largest_segment_after(int error, std::size_t size) {
  return error == EIO ? 0 : static_cast<std::uint16_t>(size - 1);
}

template <class Value>
bool same(const Value* one, const Value* other) {
  return one == other || (one != nullptr && other != nullptr && *one == *other);
}

/// How many messages from the front can form a train.
std::size_t train_length(std::span<const TxDatagram> messages, std::size_t largest_segment) {
  const TxDatagram& first = messages.front();
  if (first.size() > largest_segment) return 1;
  std::size_t length = 1;
  std::size_t bytes = first.size();
  for (const TxDatagram& next : messages.subspan(1)) {
    bytes += next.size();
    if (next.size() == 0 || next.size() > first.size() || bytes > kMaxTrainBytes) break;
    if (next.tos != first.tos || next.fragment != first.fragment) break;
    if (!same(next.to, first.to) || !same(next.from, first.from)) break;
    ++length;
    if (next.size() < first.size()) break;
  }
  return length;
}

template <class Value>
void add_control(msghdr& header, int level, int type, const Value& value) {
  auto* end = static_cast<std::uint8_t*>(header.msg_control) + header.msg_controllen;
  cmsghdr control{};
  control.cmsg_len = CMSG_LEN(sizeof value);
  control.cmsg_level = level;
  control.cmsg_type = type;
  std::memcpy(end, &control, sizeof control);
  std::memcpy(end + CMSG_LEN(0), &value, sizeof value);
  header.msg_controllen += CMSG_SPACE(sizeof value);
}

void add_ip_controls(msghdr& header, const TxDatagram& message) {
  const bool from_given = message.from != nullptr && !message.from->is_any();
  if (message.to->ip.is_v4()) {
    if (message.tos != 0) add_control(header, IPPROTO_IP, IP_TOS, int{message.tos});
    if (from_given)
      add_control(header, IPPROTO_IP, IP_PKTINFO,
                  in_pktinfo{static_cast<int>(message.from->scope), message.from->v4(), {}});
  } else {
    if (message.tos != 0) add_control(header, IPPROTO_IPV6, IPV6_TCLASS, int{message.tos});
    if (from_given)
      add_control(header, IPPROTO_IPV6, IPV6_PKTINFO, in6_pktinfo{message.from->v6(), message.from->scope});
  }
}

}  // namespace

BatchWriter::Result BatchWriter::write(const UdpSocket& socket, const SocketAbilities& abilities,
                                       std::span<const TxDatagram> messages) {
  const int attempts = attempts_for(abilities);
  if (!limits_.empty()) limits_.advance(std::chrono::steady_clock::now());
  std::size_t sent = 0;
  std::size_t singly = 0;
  int train_error = 0;
  for (int failures = 0; sent < messages.size();) {
    const std::size_t entries = prepare(socket, abilities, messages.subspan(sent), singly);
    const int done = ::sendmmsg(socket.fd(), headers_.data(), static_cast<unsigned>(entries), MSG_DONTWAIT);
    if (done < 0) {
      const int error = errno;
      // The device's queue has overflowed. Part of a train may have left, so trying again could send it twice.
      if (error == ENOBUFS) return {sent, error, entries_[0].messages};
      if (error == EINTR || (error != EAGAIN && ++failures < attempts)) continue;
      if (entries_[0].messages == 1 || !may_refuse_train(error)) return {sent, error, 1};
      singly = entries_[0].messages;
      train_error = error;
    } else {
      // Only now is it known that the train itself was the trouble.
      if (singly != 0) {
        limits_.learn(messages[sent].to->ip, largest_segment_after(train_error, messages[sent].size()),
                      std::chrono::steady_clock::now());
      }
      singly = 0;
      for (const Entry& entry : std::span(entries_).first(static_cast<std::size_t>(done))) sent += entry.messages;
    }
    failures = 0;
  }
  return {sent, 0};
}

bool BatchWriter::fit_one_call(const UdpSocket& socket, std::span<const TxDatagram> messages) const {
  return next_train(socket, messages) == messages.size();
}

std::size_t BatchWriter::next_train(const UdpSocket& socket, std::span<const TxDatagram> messages) const {
  if (messages.size() == 1 || !allows_trains_ || !kernel_has_gso(socket)) return 1;
  return train_length(messages.first(std::min(messages.size(), kSegments)),
                      limits_.largest_segment(messages.front().to->ip));
}

bool BatchWriter::add_write(IoUring& ring, std::size_t nth, const UdpSocket& socket, const SocketAbilities& abilities,
                            std::span<const TxDatagram> messages) {
  if (nth == 0) pieces_used_ = 0;
  if (nth == kEntries || pieces_used_ + 2 * messages.size() > pieces_.size()) return false;
  describe(nth, socket, abilities.connected, messages);
  ring.add_send(socket.fd(), headers_[nth].msg_hdr);
  return true;
}

std::size_t BatchWriter::prepare(const UdpSocket& socket, const SocketAbilities& abilities,
                                 std::span<const TxDatagram> messages, std::size_t singly) {
  std::size_t entry = 0;
  pieces_used_ = 0;
  for (; entry < kEntries && !messages.empty() && pieces_used_ + 2 * kSegments <= pieces_.size(); ++entry) {
    const std::size_t length = entry < singly ? 1 : next_train(socket, messages);
    describe(entry, socket, abilities.connected, messages.first(length));
    messages = messages.subspan(length);
  }
  return entry;
}

void BatchWriter::describe(std::size_t entry, const UdpSocket& socket, bool connected,
                           std::span<const TxDatagram> train) {
  Entry& storage = entries_[entry];
  storage.messages = train.size();
  msghdr& header = headers_[entry].msg_hdr;
  header = {nullptr, 0, &pieces_[pieces_used_], 0, storage.control.data(), 0, 0};
  if (!connected) {
    header.msg_name = &storage.name;
    header.msg_namelen = train.front().to->to_socket(storage.name, socket.is_ipv6());
  }
  add_ip_controls(header, train.front());
  if (train.size() > 1) add_control(header, SOL_UDP, UDP_SEGMENT, static_cast<std::uint16_t>(train.front().size()));
  for (const TxDatagram& message : train) {
    gather(header, message.header);
    gather(header, message.payload);
  }
}

void BatchWriter::gather(msghdr& header, Bytes bytes) {
  if (bytes.empty()) return;
  if (header.msg_iovlen != 0) {
    iovec& last = pieces_[pieces_used_ - 1];
    if (static_cast<std::uint8_t*>(last.iov_base) + last.iov_len == bytes.data()) {
      last.iov_len += bytes.size();
      return;
    }
  }
  // NOLINTNEXTLINE(*-const-cast): iovec serves reading and writing alike
  pieces_[pieces_used_++] = {const_cast<std::uint8_t*>(bytes.data()), bytes.size()};
  ++header.msg_iovlen;
}

}  // namespace mesagate
