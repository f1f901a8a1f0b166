// The gateway's TCP side: its listeners, its connections, and the process that serves them.
//
// That process is made when a config first needs it. It shares nothing with the lanes but the router. Another thread
// reaches its listeners and connections by pausing it between two callbacks, and then has them to itself.
#pragma once

#include <map>

#include "base/client_filter.hpp"
#include "tcp/listener.hpp"

namespace mesagate::tcp {

/// An interface that has a route with `tcp`.
struct Service {
  DriverId driver{};
  Ip ip{};
  PortRange ports{};
  std::uint32_t device = 0;  // 0 for any, or kMissingDevice
};

/// Its functions are for the main thread, unless they say otherwise.
class Server {
  struct Loop;
  using Listeners = std::multimap<std::uint16_t, std::shared_ptr<Listener>>;  // by port

 public:
  struct Settings {
    RouterView& router;
    Log& log;
    Priority priority{};
    /// Sessions and connections keep to the descriptors below this number, and connections to a quarter of them.
    int descriptor_limit = 0;
  };

  /// The listeners of a new config. Destroying it undoes it.
  class Change {
    friend Server;
    std::shared_ptr<Loop> loop_;
    std::vector<std::pair<std::shared_ptr<Listener>, DriverId>> listeners_;
  };

  /// While it lives, the TCP process does nothing.
  class Pause {
   public:
    /// With null there is nothing to pause.
    explicit Pause(Loop* loop);

   private:
    struct Gate;
    std::shared_ptr<void> resume_;
  };

  /// The connections of `inherited` carry on at the first commit().
  Server(const Settings& settings, const Snapshot& inherited);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server();

  /// Adds the service's listeners to the change: those that exist already, or new ones. Throws std::runtime_error.
  void prepare(Change& change, const Service& service);
  /// Pauses, calls `install_routes`, puts the listeners in place, and reviews the connections.
  void commit(const Change& change, std::uint32_t connection_limit, const std::function<void()>& install_routes);

  /// Lets the connections follow a change of hosts that no reload has made.
  void review();
  /// Resets the connections that a new ban on these clients leaves no route, and returns how many.
  std::size_t apply_ban(const Prefix& clients);
  /// Resets these clients' connections, and returns how many.
  std::size_t close(const ClientFilter& clients);

  [[nodiscard]] Pause pause() { return Pause(loop()); }
  /// The descriptors stay the server's, and it carries on after the pause.
  Snapshot snapshot(const Pause& paused);
  /// Closes the listeners, and resets all connections.
  void shut_down();

  // For any thread.
  std::vector<ConnectionRecord> list(std::size_t most, const std::optional<ClientFilter>& clients = {});
  MostDropped most_refused();
  [[nodiscard]] std::uint32_t connections() const { return connections_; }
  /// The limit that is in force: that of the config, or less for want of descriptors.
  [[nodiscard]] std::uint32_t connection_limit() const { return connection_limit_; }
  EventCounts events() { return *events_.enter(); }

 private:
  Loop* loop() { return loop_.enter()->get(); }
  std::shared_ptr<Listener> make_listener(Loop& loop, Descriptor socket);
  [[nodiscard]] DriverId driver_of(const Endpoint& accepted, DriverId former) const;

  Settings settings_;
  Monitor<EventCounts> events_{"tcp events"};
  std::atomic<std::uint32_t> connections_{0};
  std::atomic<std::uint32_t> connection_limit_{0};
  std::vector<ConnectionRecord> inherited_;
  DescriptorShare listener_descriptors_;                // they have no bound
  Monitor<std::shared_ptr<Loop>> loop_{"tcp process"};  // once it is set, it stays
  Listeners listeners_;
};

}  // namespace mesagate::tcp
