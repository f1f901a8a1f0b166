// An upstream socket is one that a session has to itself, to talk to one host. A driver that has them offers these
// calls.
#pragma once

#include "base/descriptor.hpp"
#include "drivers/port_picker.hpp"
#include "drivers/upstream_request.hpp"
#include "packet/packet_counters.hpp"

namespace mesagate {

/// An upstream socket, or why there is none.
struct UpstreamResult {
  UpstreamId upstream{};
  DropReason drop_reason = DropReason::socket_error;
  int error = 0;
};

/// All calls may come from any lane, and none waits for the network.
class UpstreamSockets {
 public:
  /// A socket for one session and one host. What the host sends back arrives marked with the flow and the upstream
  /// socket.
  virtual UpstreamResult open_upstream(const UpstreamRequest& request) = 0;
  /// Points an upstream socket at another host, from the same port unless that is reserved. The old id is void unless
  /// returned, but replies that have already arrived are still delivered under it.
  virtual UpstreamResult redirect_upstream(UpstreamId upstream, const UpstreamRequest& request) = 0;
  /// Its port then rests, so that a late reply reaches no other session.
  virtual void close_upstream(UpstreamId upstream) = 0;
  /// Like close_upstream(), for a socket that has nothing left to send. The driver may keep it for another session.
  /// The port need not rest if no further reply can come.
  virtual void recycle_upstream(UpstreamId upstream, bool has_all_replies) = 0;
  /// Like close_upstream(), but replies that have already arrived are still delivered.
  virtual void drain_upstream(UpstreamId upstream) = 0;
  /// Whether the upstream socket is on a port that the config now gives another use.
  virtual bool holds_reserved_port(UpstreamId upstream) = 0;

  // For upgrades and for moving a session to another driver.
  /// Only while the driver is not reading.
  virtual Descriptor release_upstream(UpstreamId upstream) = 0;
  virtual int descriptor_of(UpstreamId upstream) = 0;
  virtual UpstreamResult adopt_upstream(Descriptor socket, const UpstreamRequest& request) = 0;
  /// Lets other sockets bind beside those that are on one of these ports, or no longer. Returns the ports concerned.
  virtual PortSet yield_upstream_ports(const PortSet& ports, bool yielding) = 0;

 protected:
  ~UpstreamSockets() = default;
};

}  // namespace mesagate
