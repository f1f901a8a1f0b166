// Babel (RFC 8966): a distance-vector protocol whose feasibility condition keeps routes free of loops while they
// change, and whose sequence-number requests get a router out of the starvation that the condition can cause.
// Messages and time come in as arguments, and messages and a deadline go out.
//
// With quiet routing a neighbour is sent only changes, and a digest stands in for each periodic full update.
#pragma once

#include <functional>
#include <map>
#include <random>

#include "router/mesh/babel/damping.hpp"
#include "router/mesh/babel/heard_routes.hpp"
#include "router/mesh/babel/route_set.hpp"
#include "router/mesh/v1/hello_exchange.hpp"

namespace mesagate::babel {

/// The cost of the link to one neighbour. A link that measures itself tells us its cost, and any other needs hellos.
struct LinkCost {
  [[nodiscard]] Metric cost() const { return hellos ? hellos->cost() : measured; }
  [[nodiscard]] bool is_heard() const { return hellos ? hellos->is_heard() : measured != kInfinity; }

  /// Our interval towards the neighbour, which also paces the updates.
  Duration hello;
  Metric measured = kInfinity;
  /// Unset once the link has told its cost.
  std::optional<HelloExchange> hellos{hello};
};

class Babel {
 public:
  static constexpr std::size_t kMaxDestinations = 16384;
  static constexpr std::size_t kMaxRoutes = 262144;

  struct Entry {
    RouteSet routes;
    Metric own_metric = kInfinity;  // if we are the origin
    Metric metric = kInfinity;      // as of the last selection
    Route announced;
    Damping damping;
    bool next_hop_changed = false;  // since the last time that no copies were due
    Clock::time_point announced_at{};
    int copies_due = 0;                      // of a triggered update
    std::optional<Seqno> forwarded_request;  // a request that we passed on, whose answer is urgent
    Clock::time_point forwarded_at{};
    std::optional<Seqno> requested;  // our own request
    Clock::time_point next_request{};
    int backoff_exponent = 0;
  };
  using Entries = std::map<Destination, Entry>;
  using Outbox = std::map<NeighbourId, std::vector<Message>>;

  Babel(GatewayId self, Seqno seqno) : self_(self), seqno_(seqno), random_(static_cast<std::uint32_t>(self)) {}

  /// All that this gateway advertises: itself, and its networks with the metric that each starts from.
  void originate(const std::string& name, const std::map<std::string, Metric>& networks);
  /// Adds the neighbour, or changes our Hello interval towards it.
  void add_neighbour(NeighbourId id, Duration hello);
  /// The cost is unset unless the link measures itself.
  void describe_link(NeighbourId id, std::optional<Metric> cost, bool standby);
  /// Whether the link has quiet routing. Routes stay right even while its two ends disagree on that.
  void set_quiet(NeighbourId id, bool quiet);
  /// Digests leave out what the caller keeps from a neighbour. When that changes, the neighbour needs a full update.
  void set_filter(std::function<bool(NeighbourId, const Destination&)> is_shown) { is_shown_ = std::move(is_shown); }
  /// The link has moved to another path, and what we last sent on the old one may be lost.
  void repeat_updates(NeighbourId id) { neighbours_due_ = neighbours_.at(id).next_full_update = {}; }
  void remove_neighbour(NeighbourId id, Clock::time_point now);
  /// Removes a route that should never have been believed, and with it the sequence number that it has set.
  void discard_route(const Destination& destination, NeighbourId via, Clock::time_point now);

  /// Call with each packet's messages, before any is filtered or received. Adds the updates that a digest stands for.
  std::vector<Message> expand_digests(NeighbourId from, std::vector<Message> messages, Clock::time_point now);
  void receive(NeighbourId from, const Message& message, Clock::time_point now);
  /// Call after any of the above, and at next_due(). Returns what to send.
  Outbox advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;

  /// What to send before an upgrade, so that the neighbours keep our links and routes through a silence of `pause`.
  Outbox announce_pause(Duration pause, Clock::time_point now);
  [[nodiscard]] Snapshot snapshot(Clock::time_point now) const;
  /// After the neighbours have been added, and before any message has been received.
  void restore(const Snapshot& snapshot, Clock::time_point now);

  [[nodiscard]] const Entries& entries() const { return entries_; }
  [[nodiscard]] const LinkCost& link_to(NeighbourId id) const { return neighbours_.at(id).link; }
  [[nodiscard]] Seqno seqno() const { return seqno_; }
  /// The destinations whose next hop or metric has changed since the last call.
  std::vector<Destination> take_changes() { return std::exchange(changes_, {}); }
  /// Whether any link's cost has changed since the last call.
  bool take_cost_change() { return std::exchange(cost_changed_, false); }
  /// Updates that were ignored because the table was full.
  [[nodiscard]] std::uint64_t overflows() const { return overflows_; }

 private:
  /// In the long run we can afford one swing of a route in so many Hello intervals, however many routes there are.
  static constexpr std::int64_t kHellosPerSwing = 16;
  static constexpr std::int64_t kMostCredit = 512 * kHellosPerSwing;

  using Item = Entries::value_type;
  struct NeighbourLink {
    LinkCost link;
    Metric applied_cost = kInfinity;  // the cost that was last applied to the routes
    Clock::time_point next_full_update = Clock::time_point::max();
    Clock::time_point last_full_update{};

    bool quiet = false;
    std::uint64_t digest = 0;  // of what we have announced to it
    Clock::time_point next_digest = Clock::time_point::max();
    Clock::time_point full_updates_paid_until{};  // each takes an update interval to pay for
    HeardRoutes heard{};
    Clock::time_point last_digest_heeded{};
    int digest_requests_due = 0;  // after a digest that did not match
  };

  void handle_digest(NeighbourId from, NeighbourLink& neighbour, const Digest& digest, Clock::time_point now,
                     std::vector<Message>& updates);
  void handle_update(NeighbourId from, const Update& update, Clock::time_point now);
  void handle_seqno_request(NeighbourId from, const SeqnoRequest& request, Clock::time_point now);
  void forward_seqno_request(NeighbourId from, const SeqnoRequest& request, Entry& entry, Clock::time_point now);
  void watch_links(Clock::time_point now);
  void send_periodic(Clock::time_point now);
  void apply_link_cost(NeighbourId id, NeighbourLink& neighbour, Clock::time_point now);
  void remove_routes_via(NeighbourId id, Clock::time_point now);
  void reselect(Item& item, Clock::time_point now);
  void request_seqno(Item& item, Clock::time_point now);
  void trigger_update(Item& item);
  void sweep(Clock::time_point now);
  void send_triggered(Clock::time_point now);
  void send_drift(Item& item);
  void announce(Item& item);
  void send_digest(NeighbourId id, NeighbourLink& neighbour, Clock::time_point now, Duration least_interval = {});
  void send_full_update(NeighbourId id, NeighbourLink& neighbour, Clock::time_point now, Duration least_interval = {});

  [[nodiscard]] Damping damping_of(const Entry& entry) const { return swing_credit_ > 0 ? Damping{} : entry.damping; }
  [[nodiscard]] Route advertisement(const Entry& entry) const;
  void send_update(NeighbourId id, const NeighbourLink& neighbour, const Item& item, Duration least_interval = {});
  /// The shortest Hello interval, which paces everything that is not one neighbour's.
  [[nodiscard]] Duration shortest_hello() const;
  [[nodiscard]] Duration longest_hello() const;
  Clock::time_point next_update_time(const NeighbourLink& neighbour, Clock::time_point now);
  double jitter() { return std::uniform_real_distribution()(random_); }

  GatewayId self_;
  Seqno seqno_;
  std::minstd_rand random_;
  std::map<NeighbourId, NeighbourLink> neighbours_;
  Entries entries_;
  std::size_t route_count_ = 0;  // exact after each sweep, and never too low
  std::size_t heard_count_ = 0;  // the same for the neighbours' HeardRoutes
  std::uint64_t overflows_ = 0;
  std::function<bool(NeighbourId, const Destination&)> is_shown_ = [](auto&&...) { return true; };

  std::vector<Item*> triggered_;  // the entries with copies due
  std::vector<Destination> changes_;
  std::uint64_t sweeps_ = 0;
  bool cost_changed_ = false;
  Outbox outbox_;
  Clock::time_point neighbours_due_{};  // Until then advance() skips them, so a digest costs a hub little.
  Clock::time_point next_sweep_{};
  Clock::time_point next_copies_{};
  std::int64_t swing_credit_ = kMostCredit;  // in Hello intervals
  Clock::time_point swings_forgotten_at_{};
};

}  // namespace mesagate::babel
