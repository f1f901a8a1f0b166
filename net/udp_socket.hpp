// A non-blocking UDP socket. Sessions open these on the packet path, so calls return 0 or an errno and never throw.
#pragma once

#include <sys/socket.h>

#include "base/address.hpp"
#include "base/descriptor.hpp"
#include "net/outbound.hpp"

namespace mesagate {

/// What an ICMP error says about the destination of an earlier datagram.
struct IcmpError {
  enum class Kind : std::uint8_t {
    refused,      // the port is closed or filtered, though others of that machine may be open
    unreachable,  // the machine does not answer ARP, or no route leads to it
    harmless,     // such as word of a smaller MTU
  };
  Kind kind = Kind::harmless;
  Address destination{};
};

/// The address that a socket of any kind is bound to. Its port is 0 if there is none.
Address local_address_of(int socket);
/// The address that it is connected to, if any.
std::optional<Address> peer_of(int socket);

/// An option of the level SOL_SOCKET. It is zero if it cannot be read.
template <class Value>
Value socket_option(int socket, int option) {
  Value value{};
  socklen_t length = sizeof value;
  ::getsockopt(socket, SOL_SOCKET, option, &value, &length);
  return value;
}

/// With device 0, the kernel chooses one. With a source, only that sender is asked for. These return 0 or an errno.
int join_group(int socket, const Ip& group, std::uint32_t device, const std::optional<Ip>& source = {});
int leave_group(int socket, const Ip& group, std::uint32_t device);
/// Sets the TTL of what the socket sends to a multicast group. Without `ttl`, the group's scope decides.
void set_multicast_ttl(int socket, const Ip& group, std::optional<std::uint8_t> ttl);

class UdpSocket {
 public:
  UdpSocket() = default;
  UdpSocket(Descriptor descriptor, bool ipv6) : descriptor_(std::move(descriptor)), ipv6_(ipv6) {}

  /// Opens a socket of the family of `ip`. For [::] it takes IPv4 too.
  [[nodiscard]] int open(const Ip& ip);

  [[nodiscard]] int bind(const Address& address) const;
  [[nodiscard]] int connect(const Address& address) const;
  /// Also gives up the local port, if the kernel chose it. The next connect() then draws a new one at random.
  [[nodiscard]] int disconnect() const;
  /// Connects anew, keeping the local port but letting the kernel choose the local address again.
  /// If there is no route to the address, the socket stays as it is.
  [[nodiscard]] int reconnect(const Address& address, const Outbound& outbound = {}) const;
  /// Sets the device and the mark. Binding to the source is left to the caller, which chooses the port.
  [[nodiscard]] int steer(const Outbound& outbound) const;
  /// Sets all three, and lets the kernel choose the port.
  [[nodiscard]] int leave_by(const Outbound& outbound) const;

  [[nodiscard]] int bind_to_device(std::uint32_t device) const { return set(SOL_SOCKET, SO_BINDTOIFINDEX, device); }

  template <class Value>
  [[nodiscard]] int set(int level, int option, const Value& value) const {
    return ::setsockopt(fd(), level, option, &value, sizeof value) == 0 ? 0 : errno;
  }
  /// For options that only make things faster or nicer.
  void prefer(int level, int option, int value) const { static_cast<void>(set(level, option, value)); }

  /// Asks for each datagram's DSCP and ECN bits.
  void report_tos() const;
  /// Asks for the address that each datagram was sent to.
  void report_destination() const;
  /// Asks for the port that each datagram was sent to, also for those that are waiting already.
  void report_destination_port() const;
  /// Lets the kernel hand over a train of datagrams in one piece (GRO), if it can.
  void accept_trains() const;
  /// Asks for all ICMP errors. Otherwise the kernel hides those that it takes for passing, such as a failed ARP, and
  /// any on a socket that is not connected. They pile up until next_error() takes them.
  void report_errors() const;
  [[nodiscard]] std::optional<IcmpError> next_error() const;
  /// If not, the Don't Fragment bit is set, and a datagram beyond the known MTU of its path fails with EMSGSIZE.
  void allow_fragments(bool allowed) const;
  /// By default a wildcard socket also hears the groups that other programs have joined.
  void hear_only_joined_groups() const;
  void prepare_to_send_to(const Ip& group, std::optional<std::uint8_t> ttl = {}) const;
  /// Goes past the system's limit if privileged. Returns the receive buffer obtained.
  int enlarge_buffers(int bytes) const;  // NOLINT(modernize-use-nodiscard): most callers take what they get

  [[nodiscard]] Address local_address() const { return local_address_of(fd()); }
  /// How often the kernel dropped for want of receive buffer. A dropped train counts once.
  [[nodiscard]] std::uint32_t kernel_drops() const;

  /// The share of the send buffer that holds datagrams which have not left the machine yet.
  [[nodiscard]] double send_buffer_fill() const;
  [[nodiscard]] std::uint32_t device() const;
  [[nodiscard]] Ip any_ip() const { return ipv6_ ? Ip::any_v6() : Ip::any_v4(); }
  Descriptor release() { return std::move(descriptor_); }
  [[nodiscard]] int fd() const { return descriptor_.get(); }
  [[nodiscard]] bool is_ipv6() const { return ipv6_; }

 private:
  Descriptor descriptor_;
  bool ipv6_ = false;
};

}  // namespace mesagate
