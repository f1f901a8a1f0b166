// What every driver offers. Datagrams come up as batches in a lane's inbox; they go down through send().
#pragma once

#include "packet/batch.hpp"
#include "packet/books.hpp"

namespace mesagate {

/// Which way a flow's datagrams leave a driver.
struct Path {
  enum class Kind : std::uint8_t { to_client, to_host };

  Kind kind = Kind::to_client;
  ChannelId channel{};  // to_host
  Address remote{};     // the client or the host
  Address local{};      // to_client: the address that it used
};

struct Outgoing {
  const Path* path = nullptr;
  Bytes payload{};
  std::uint8_t tos = 0;
};

struct ChannelRequest {
  FlowId flow{};
  Address host{};
};

/// A channel, or why there is none.
struct ChannelResult {
  ChannelId channel{};
  Drop refusal = Drop::socket_error;
  int error = 0;
};

/// All calls may come from any lane, and none waits for the network.
class Driver {
 public:
  Driver() = default;
  Driver(const Driver&) = delete;
  Driver& operator=(const Driver&) = delete;
  virtual ~Driver() = default;

  /// Sends, queues or drops each datagram, and counts it. Datagrams that share a Path object keep their order.
  virtual void send(std::span<const Outgoing> datagrams) = 0;

  /// A socket for one session and one host. What the host sends back arrives marked with the flow and the channel.
  virtual ChannelResult open_channel(const ChannelRequest& request) = 0;
  /// Points a channel at another host, from the same port if that can be had. The old id is void unless returned.
  virtual ChannelResult redirect_channel(ChannelId channel, const ChannelRequest& request) = 0;
  virtual void close_channel(ChannelId channel) = 0;
};

}  // namespace mesagate
