// All connections, from their admission to their end.
//
// Any source may fill the table. Once it is full, a client gets in at the cost of the source that has the most
// connections, if that would still have no fewer than the client's. A source is an IPv4 address, an IPv6 /64,
// or what the route's `source_bits` says.
#pragma once

#include <list>
#include <set>

#include "base/client_filter.hpp"
#include "tcp/relay.hpp"

namespace mesagate::tcp {

class ConnectionTable {
 public:
  /// Gives the driver of the interface that now listens where a connection came in, or 0.
  using DriverOf = std::function<DriverId(const Connection&)>;

  /// It keeps the number of connections in `count`, for other threads to read. Throws std::system_error.
  ConnectionTable(Context& context, std::atomic<std::uint32_t>& count);

  void set_limit(std::uint32_t limit) { limit_ = limit; }
  /// Starts a connection for the client, or resets it and counts why.
  void admit(Descriptor socket, const Flow& flow);
  /// Takes the record's descriptors. Call review() afterwards.
  void restore(const ConnectionRecord& record);
  /// Gives each connection its present route, and resets those that have none.
  void review(const DriverOf& driver_of);
  // These reset connections, and return how many.
  std::size_t apply_ban(const Prefix& clients);
  std::size_t close(const ClientFilter& clients);
  [[nodiscard]] std::vector<ConnectionRecord> record(std::size_t most, bool with_state,
                                                     const std::optional<ClientFilter>& clients = {}) const;
  void shut_down();

 private:
  using Connections = std::list<std::unique_ptr<Connection>>;  // the newest is last
  struct Place {
    Prefix source;
    Connections::iterator entry;
    SessionClaim claim;
  };
  struct Routing {
    std::optional<RouteMatcher::Entry> route{};
    bool is_banned = false;
  };

  [[nodiscard]] Routing route_of(const Flow& flow) const;
  void refuse(Descriptor socket, const Flow& flow, EventName reason);
  /// The limit that keeps the client out, if there is one and no room can be made. Otherwise it fills in the claim.
  std::optional<EventName> limit_met(int socket, const Flow& flow, const RoutePolicy& policy, SessionClaim& claim);
  bool evict_for(const Prefix& source);
  std::unique_ptr<Connection> make(ConnectionRecord::Kind kind, Client client);
  Connection& add(std::unique_ptr<Connection> connection, const Prefix& source, SessionClaim claim);
  /// Counts the connection for this route, and for its source there.
  void follow(const Connection& connection, const RoutePolicy& policy);
  /// Moves a connection to the end of a list, and ranks the source that it leaves.
  void take_out(const Place& place, Connections& into);
  /// Moves a connection from a list to its source's, and ranks that source.
  void put_in(const Place& place, Connections& from);
  void remove(Connection& connection, EventName reason);
  std::size_t reset(const std::function<bool(const Flow&)>& picks, EventName reason);
  /// A list that stays as it is while connections end.
  [[nodiscard]] std::vector<Connection*> all() const;

  Context& context_;
  std::atomic<std::uint32_t>& count_;
  std::uint32_t limit_ = 0;
  Relay::Shared relays_;
  std::map<Prefix, Connections> sources_;
  std::set<std::pair<std::size_t, Prefix>> ranking_;  // of the sources, by their numbers of connections
  std::unordered_map<const Connection*, Place> places_;
  Connections ended_;  // their callbacks may still be running
  Timer sweeper_;
};

}  // namespace mesagate::tcp
