// The clients' ports that upstream sockets have kept under `source_port: client`. All lanes share one of these.
//
// As in a NAT, a port is taken only towards one host and from one address. The kernel tells connected sockets on one
// port apart by their hosts, but it would also let two have the same host, so this table must refuse that. It also
// knows who had a port last: that client may have it again at once, while for others it rests.
#pragma once

#include <atomic>
#include <bitset>
#include <list>
#include <map>
#include <tuple>

#include "base/parse.hpp"
#include "drivers/resting_ports.hpp"
#include "drivers/upstream_request.hpp"
#include "monitor/monitor.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {

using PortSet = std::bitset<65536>;

class KeptPorts {
 public:
  /// How many sockets, open or resting, may be on one port. Beyond that the port is not free.
  static constexpr std::size_t kMostOnOnePort = 256;
  /// Beyond this many resting ones, the oldest port rests for its own client and for all hosts too.
  static constexpr std::size_t kMostResting = 65536;

  /// What no client gets.
  struct Reserved {
    PortSet everywhere{};
    std::vector<HostPorts> listeners{};
  };

  /// `for_all` are the ports that rest for all clients.
  explicit KeptPorts(RestingPorts& for_all) : for_all_(for_all) {}

  void reserve(Reserved reserved);
  [[nodiscard]] bool is_reserved(std::uint16_t port, const std::optional<Ip>& source);

  /// Binds a fresh socket to the client's port, and connects it if its options say so. Returns 0 or an errno, which is
  /// EADDRINUSE if the port is not free. The socket is then still unbound.
  [[nodiscard]] int take(const UdpSocket& socket, const UpstreamRequest& request, Clock::time_point now);
  /// For a socket that is on its client's port already.
  void adopt(const UdpSocket& socket, const UpstreamRequest& request);
  /// Call before the socket is closed. Unless its session `has_all_replies`, the port rests for other clients.
  void release(const UdpSocket& socket, std::uint16_t port, bool has_all_replies, Clock::time_point now);

  /// Whether any socket has ever kept a port.
  [[nodiscard]] bool is_in_use() const { return in_use_.load(std::memory_order_relaxed); }
  /// How often take() found a port not free.
  [[nodiscard]] std::uint64_t refusals() const { return refusals_.load(std::memory_order_relaxed); }

  /// The kept ports that random draws must avoid for now.
  RestingPorts resting;

 private:
  struct Use {
    static Use of(const UdpSocket& socket, const UpstreamRequest& request);
    [[nodiscard]] bool shares_address_with(const Use& other) const;
    /// Whether a datagram that is meant for one could reach the other.
    [[nodiscard]] bool collides_with(const Use& other) const;

    std::uint16_t port = 0;
    std::optional<Ip> source{};
    std::optional<Address> host{};  // unless the socket is not connected, and so hears all hosts
    std::tuple<Ip, DriverId, GatewayId> client{};
    int descriptor = -1;  // until it is released
    bool rests = false;
    Clock::time_point forget_at{};
  };
  using Uses = std::list<Use>;

  struct Table {
    [[nodiscard]] bool is_reserved(std::uint16_t port, const std::optional<Ip>& source) const;
    [[nodiscard]] bool is_free_for(const Use& wanted) const;
    [[nodiscard]] int bind_beside_others(const UdpSocket& socket, const Use& use, const UpstreamRequest& request) const;
    /// It replaces what is known of its socket, and of the released one that it follows.
    void add(const Use& use);
    void forget_oldest();

    Reserved reserved;
    Uses open;
    Uses released;  // the oldest first
    std::multimap<std::uint16_t, Uses::iterator> by_port;
  };

  [[nodiscard]] int try_to_take(const UdpSocket& socket, const UpstreamRequest& request, Clock::time_point now);

  RestingPorts& for_all_;
  Monitor<Table> table_{"kept ports"};
  std::atomic<bool> in_use_{false};
  std::atomic<std::uint64_t> refusals_{0};
};

}  // namespace mesagate
