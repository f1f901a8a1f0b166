// Many routers on a random topology and a virtual clock. Their packets go through the real encoding. After every step
// of every router, each route that changed is followed to its end to see that it has no loop.
#pragma once

#include <queue>
#include <set>

#include "drivers/link/link.hpp"
#include "router/mesh/babel/babel.hpp"

namespace mesagate::test {

class Simulation {
 public:
  static constexpr std::chrono::seconds kHello{1};

  enum class Shape : std::uint8_t {
    random,   // a tree with half as many links again
    hub,      // gateway 0 has a link to every other
    two_hubs  // and so has gateway 1
  };

  /// Each gateway exports one of a few names. Without a version, each link has any.
  /// Links from version 2 on tell the routers their costs. Their hellos are not simulated, and are missing from
  /// `bytes`.
  Simulation(std::size_t gateways, unsigned seed, std::optional<link::Version> version, Shape shape = Shape::random)
      : version_(version), random_(seed), nodes_(gateways) {
    for (std::size_t node = 1; node < gateways; ++node) connect(node, shape == Shape::random ? pick(node) : 0);
    for (std::size_t node = 2; node < gateways && shape == Shape::two_hubs; ++node) connect(node, 1);
    for (std::size_t extra = 0; extra < gateways / 2 && shape == Shape::random; ++extra)
      connect(pick(gateways), pick(gateways));
    for (std::size_t node = 0; node < gateways; ++node) restart(node, false);
  }

  double loss = 0;
  Duration jitter{};  // which also reorders
  std::uint64_t loops = 0;
  std::uint64_t bytes = 0;  // as IPv4 packets

  [[nodiscard]] std::size_t links() const { return cables_.size() / 2; }
  std::size_t pick(std::size_t count) { return random_() % count; }

  /// A restart forgets everything. An upgrade forgets all routes, but keeps the id.
  void restart(std::size_t index, bool upgrade) {
    Node& node = nodes_[index];
    const NeighbourId before = neighbour_id(index);
    if (!upgrade) node.id = GatewayId{++last_id_};
    node.babel = std::make_unique<babel::Babel>(node.id, upgrade ? node.babel->seqno() + 16 : random_());
    node.babel->originate("gateway-" + std::to_string(index), {{"network-" + std::to_string(index % 7), 0}});
    ++node.life;
    for (const std::size_t neighbour : node.neighbours) {
      if (!nodes_[neighbour].babel) continue;
      node.babel->add_neighbour(neighbour_id(neighbour), kHello);
      nodes_[neighbour].babel->remove_neighbour(before, now_);
      nodes_[neighbour].babel->add_neighbour(neighbour_id(index), kHello);
      describe_link(index, neighbour);
      describe_link(neighbour, index);
      step(neighbour);
    }
    step(index);
  }

  /// In one direction or in both.
  void cut_a_link() {
    const auto [from, to] = any_cable().first;
    cables_.at({from, to}).cut = true;
    if (pick(4) != 0) cables_.at({to, from}).cut = true;
    describe_links();
  }
  void partition() {
    const std::size_t border = 1 + pick(nodes_.size() - 1);
    for (auto& [ends, cable] : cables_) cable.cut = cable.cut || (ends.first < border) != (ends.second < border);
    describe_links();
  }
  void mend_all() {
    for (auto& [ends, cable] : cables_) cable.cut = false;
    describe_links();
  }
  /// In one direction. Only a link of version 2 knows its loss.
  void change_a_links_loss() {
    any_cable().second.loss_penalty.update(static_cast<double>(pick(20)) / 100);
    describe_links();
  }

  /// The cost in one direction of a link rises by up to `most`, or falls back.
  void shake_a_links_cost(std::size_t most) {
    auto& [ends, cable] = any_cable();
    cable.noise = static_cast<int>(pick(most + 1));
    describe_link(ends.first, ends.second);
    step(ends.first);
  }
  /// At one end only, a link changes between versions 2 and 3.
  void change_a_links_version() {
    link::Version& version = any_cable().second.version;
    if (version != link::Version::v1) version = version == link::Version::v2 ? link::Version::v3 : link::Version::v2;
    describe_links();
  }

  void run(Duration time) {
    for (const auto end = now_ + time; now_ < end;) {
      if (events_.empty() || events_.begin()->first > end) {
        now_ = end;
        continue;
      }
      auto event = events_.extract(events_.begin());
      now_ = event.key();
      deliver(event.mapped());
    }
  }

  /// Whether every router has the shortest route to each destination that it can reach, and none to any other.
  [[nodiscard]] bool has_converged() const {
    for (std::size_t origin = 0; origin < nodes_.size(); ++origin) {
      if (!are_shortest_to(origin)) return false;
    }
    return std::all_of(nodes_.begin(), nodes_.end(), [this](const Node& node) { return has_no_stale_route(node); });
  }

  /// Nothing if it takes longer than the limit.
  std::optional<Duration> converge(Duration limit) {
    for (Duration spent{}; spent <= limit; spent += kHello) {
      if (has_converged()) return spent;
      run(kHello);
    }
    return std::nullopt;
  }

 private:
  struct Node {
    GatewayId id{};
    std::uint64_t life = 0;
    std::unique_ptr<babel::Babel> babel;
    std::set<std::size_t> neighbours;
    Clock::time_point wakeup = Clock::time_point::max();
  };
  struct Cable {
    Duration delay{};
    link::Version version{};
    bool cut = false;
    int noise = 0;
    link::LossPenalty loss_penalty{};
  };
  using Cables = std::map<std::pair<std::size_t, std::size_t>, Cable>;
  struct Event {
    NeighbourId to;
    NeighbourId from;  // none for an alarm
    Blob packet;
  };

  [[nodiscard]] NeighbourId neighbour_id(std::size_t node) const {
    return NeighbourId{nodes_[node].life << 16U | node};
  }
  static std::size_t node_of(NeighbourId name) { return static_cast<std::size_t>(name) & 0xffffU; }
  [[nodiscard]] bool is_current(NeighbourId name) const { return name == neighbour_id(node_of(name)); }

  void connect(std::size_t one, std::size_t other) {
    if (one == other) return;
    const link::Version version = version_ ? *version_ : static_cast<link::Version>(1 + pick(3));
    cables_[{one, other}] = cables_[{other, one}] = {std::chrono::milliseconds(1 + pick(30)), version};
    nodes_[one].neighbours.insert(other);
    nodes_[other].neighbours.insert(one);
  }

  Cables::value_type& any_cable() {
    return *std::next(cables_.begin(), static_cast<std::ptrdiff_t>(pick(cables_.size())));
  }

  void describe_link(std::size_t from, std::size_t to) {
    const Cable& cable = cables_.at({from, to});
    if (cable.version == link::Version::v1) return;
    nodes_[from].babel->set_quiet(neighbour_id(to), link::LinkFeatures::of(cable.version).quiet_routing);
    link::DelayPenalty delay_penalty;
    delay_penalty.update(2 * cable.delay);
    const auto cost =
        static_cast<link::Cost>(link::kBaseCost + delay_penalty.value() + cable.loss_penalty.value() + cable.noise);
    const bool works = !cable.cut && !cables_.at({to, from}).cut;
    nodes_[from].babel->describe_link(neighbour_id(to), works ? cost : link::kInfiniteCost, false);
  }
  void describe_links() {
    for (const auto& [ends, cable] : cables_) describe_link(ends.first, ends.second);
    for (std::size_t node = 0; node < nodes_.size(); ++node) step(node);
  }

  void deliver(const Event& event) {
    Node& node = nodes_[node_of(event.to)];
    if (event.from == NeighbourId{}) {
      if (node.wakeup != now_) return;
      node.wakeup = Clock::time_point::max();
    } else if (is_current(event.to)) {
      const auto messages = node.babel->expand_digests(event.from, babel::decode(event.packet).value(), now_);
      for (const babel::Message& message : messages) node.babel->receive(event.from, message, now_);
    }
    step(node_of(event.to));
  }

  void step(std::size_t index) {
    Node& node = nodes_[index];
    for (const auto& [to, messages] : node.babel->advance(now_)) {
      for (Blob& packet : babel::encode(messages, link::kMaxRoutingPacketBytes)) send(index, to, std::move(packet));
    }
    for (const babel::Destination& destination : node.babel->take_changes())
      loops += has_loop(index, destination) ? 1U : 0U;
    const auto due = std::max(node.babel->next_due(), now_);
    if (due >= node.wakeup) return;
    node.wakeup = due;
    events_.emplace(due, Event{neighbour_id(index), {}, {}});
  }

  void send(std::size_t from, NeighbourId to, Blob packet) {
    bytes += 28 + link::kOverheadBytes + 1 + packet.size();
    const Cable& cable = cables_.at({from, node_of(to)});
    if (cable.cut || std::bernoulli_distribution(loss)(random_)) return;
    const Duration delay = cable.delay + jitter * static_cast<int>(pick(1000)) / 1000;
    events_.emplace(now_ + delay, Event{to, neighbour_id(from), std::move(packet)});
  }

  [[nodiscard]] const babel::Route* route_at(std::size_t node, const babel::Destination& destination) const {
    const auto& entries = nodes_[node].babel->entries();
    const auto entry = entries.find(destination);
    return entry == entries.end() ? nullptr : entry->second.routes.selected();
  }

  [[nodiscard]] bool has_loop(std::size_t node, const babel::Destination& destination) const {
    for (std::size_t hops = 0; hops <= nodes_.size(); ++hops) {
      const babel::Route* route = route_at(node, destination);
      if (route == nullptr || !is_current(route->via)) return false;
      node = node_of(route->via);
    }
    return true;
  }

  /// By Dijkstra's algorithm over the cables that work both ways, at the costs that the routers have measured.
  [[nodiscard]] std::vector<int> distances_to(std::size_t origin) const {
    std::vector<int> distances(nodes_.size(), babel::kInfinity);
    std::priority_queue<std::pair<int, std::size_t>> open;
    for (open.emplace(0, origin); !open.empty();) {
      const auto [negative, node] = open.top();
      open.pop();
      if (-negative >= distances[node]) continue;
      distances[node] = -negative;
      for (const std::size_t neighbour : nodes_[node].neighbours) {
        if (cables_.at({node, neighbour}).cut || cables_.at({neighbour, node}).cut) continue;
        const int cost = nodes_[neighbour].babel->link_to(neighbour_id(node)).cost();
        open.emplace(negative - (cost == babel::kInfinity ? 1 : cost), neighbour);  // a working cable must be in use
      }
    }
    return distances;
  }

  [[nodiscard]] bool are_shortest_to(std::size_t origin) const {
    const std::vector<int> distances = distances_to(origin);
    for (const auto& [destination, entry] : nodes_[origin].babel->entries()) {
      for (std::size_t node = 0; node < nodes_.size() && destination.origin == nodes_[origin].id; ++node) {
        const babel::Route* route = route_at(node, destination);
        if (node != origin && (route == nullptr ? babel::kInfinity : route->metric) != distances[node]) return false;
      }
    }
    return true;
  }

  [[nodiscard]] bool has_no_stale_route(const Node& node) const {
    return std::all_of(node.babel->entries().begin(), node.babel->entries().end(), [this](const auto& item) {
      const auto is_origin = [&](const Node& one) { return one.id == item.first.origin; };
      return item.second.routes.selected() == nullptr || std::any_of(nodes_.begin(), nodes_.end(), is_origin);
    });
  }

  std::optional<link::Version> version_;
  std::mt19937 random_;
  std::vector<Node> nodes_;
  Cables cables_;
  std::multimap<Clock::time_point, Event> events_;
  Clock::time_point now_{std::chrono::hours(1)};
  std::uint64_t last_id_ = 0;
};

}  // namespace mesagate::test
