// A client's TCP connection. The server accepts, admits, lists, reviews and hands over all kinds alike, and a subclass
// decides what becomes of the bytes. Only one thread at a time runs any of this, so nothing here needs a monitor.
#pragma once

#include <set>

#include "packet/dropped_sources.hpp"
#include "packet/event_counters.hpp"
#include "router/router_view.hpp"
#include "tcp/pacer.hpp"
#include "tcp/records.hpp"
#include "tcp/socket.hpp"

namespace mesagate::tcp {

class Connection;

/// The memory of the connections that hold whole messages.
struct MemoryShare {
  std::size_t most = 64U << 20U;
  std::size_t used = 0;
  std::set<std::pair<std::size_t, Connection*>> holders{};  // by their bytes
};

/// What all connections share.
struct Context {
  void count(EventName event) { events.enter()->add(event); }

  asio::io_context& io;
  RouterView& router;
  Log& log;
  Monitor<EventCounts>& events;
  DescriptorShare descriptors;
  /// Tells the connections' owner of an end, while the sockets are still open.
  std::function<void(Connection&, EventName reason)> on_end{};
  MemoryShare memory{};
  DroppedSources refused{};
};

/// What a connection begins with.
struct Client {
  Socket socket;
  Flow flow;
  RouteMatcher::Entry route;
};

class Connection {
 public:
  enum class Close : std::uint8_t { gently, with_reset };

  Connection(Context& context, Client client);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  virtual ~Connection() = default;

  /// Begins to serve a new client.
  virtual void start() = 0;
  /// Carries on from a record of the previous binary, in the place of start(). `hosts` are the sockets of
  /// `record.hosts`, in their order.
  void restore(const ConnectionRecord& record, std::vector<Socket> hosts);
  /// Changes nothing, so the connection just goes on if the upgrade fails.
  [[nodiscard]] ConnectionRecord record(bool with_state) const;
  /// Takes the route that a reload has given it, and the driver of that route's interface.
  void review(DriverId driver, RouteMatcher::Entry route);
  /// Counts and logs the end under a reason of `tcp.ended`, and closes all sockets. The object lives until the running
  /// callback has returned. A second call does nothing.
  void end(EventName reason, Close how);

  [[nodiscard]] bool has_ended() const { return has_ended_; }
  [[nodiscard]] const Flow& flow() const { return flow_; }
  [[nodiscard]] int client_descriptor() const { return client_.fd(); }

 protected:
  [[nodiscard]] Context& context() const { return context_; }
  Socket& client() { return client_; }
  [[nodiscard]] const RouteMatcher::Entry& route() const { return route_; }
  Pacer& pacer(Direction direction) { return direction == Direction::requests ? request_pacer_ : reply_pacer_; }
  /// Counts bytes that have been passed on: for the connection, its route and, unless it is null, the host.
  void count_bytes(Direction direction, std::size_t bytes, HostState* host);
  /// Says how many bytes it holds now. If all together hold too many, those with most are reset, perhaps this one too.
  void hold_memory(std::size_t bytes);
  /// For a connection that is restored. Null if the route's network no longer has a host at this address.
  [[nodiscard]] std::shared_ptr<HostState> host_at(const Address& address) const;

 private:
  [[nodiscard]] NetworkId network() const;
  void count_memory(std::size_t bytes);

  [[nodiscard]] virtual ConnectionRecord::Kind kind() const = 0;
  /// Its established sockets to hosts. One that is still being dialled is left out, and dialled anew after an upgrade.
  [[nodiscard]] virtual std::vector<HostRecord> hosts() const = 0;
  [[nodiscard]] virtual Blob save_state() const = 0;
  /// Returns false if `record.state` makes no sense, and the connection is then reset.
  virtual bool resume(const ConnectionRecord& record, std::vector<Socket> hosts) = 0;
  /// Called when route() has been replaced.
  virtual void follow_route() = 0;
  /// Closes every socket but the client's, and cancels every dial and timer.
  virtual void close_hosts(Close how) = 0;

  Context& context_;
  Socket client_;
  Flow flow_;
  RouteMatcher::Entry route_;
  Pacer request_pacer_{context_.io, context_.router, flow_, route_.policy, Direction::requests};
  Pacer reply_pacer_{context_.io, context_.router, flow_, route_.policy, Direction::replies};
  Clock::time_point began_ = Clock::now();
  Clock::time_point last_active_ = began_;
  std::uint64_t bytes_out_ = 0;
  std::uint64_t bytes_in_ = 0;
  std::size_t memory_ = 0;
  bool has_ended_ = false;
};

}  // namespace mesagate::tcp
