// A router whose neighbours come, go, and send anything, while time passes in any steps.
#include "router/mesh/mesh_routes.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

using namespace std::chrono_literals;
using babel::Babel;

enum class RoutingStep : std::uint8_t { packet, wait, add_neighbour, remove_neighbour, originate, describe_link };
constexpr GatewayId kRouterId{1};

class FuzzedRouter {
 public:
  FuzzedRouter() { babel_.originate("self", {{"own", 0}}); }

  void step(WireReader& in) {
    const RoutingStep kind = choose(in, RoutingStep::describe_link);
    const auto number = in.get<std::uint8_t>();
    const NeighbourId neighbour{1U + number % 4U};
    switch (kind) {
      case RoutingStep::packet: receive(neighbour, take_blob(in)); break;
      case RoutingStep::wait: now_ += number * number * number * 1ms; break;
      case RoutingStep::add_neighbour:
        babel_.add_neighbour(neighbour, std::clamp<Duration>(number * number * 1ms, 10ms, 1min));
        neighbours_[neighbour] = {.id = neighbour, .gateway = GatewayId{2U + number % 4U}};
        break;
      case RoutingStep::remove_neighbour:
        babel_.remove_neighbour(neighbour, now_);
        neighbours_.erase(neighbour);
        break;
      case RoutingStep::describe_link:
        if (!neighbours_.contains(neighbour)) break;
        babel_.describe_link(neighbour, number < 240 ? static_cast<babel::Metric>(96 + number) : babel::kInfinity,
                             false);
        babel_.set_quiet(neighbour, (number & 4U) == 0);
        break;
      case RoutingStep::originate:
        babel_.originate("self", {{std::to_string(number % 4), number < 128 ? 0 : babel::kLastResort}});
    }
    advance();
    check_table();
    check_mesh_routes();
  }

  /// Long after its last neighbour has gone, a router knows only itself.
  void check_forgetting() {
    for (const auto& [id, info] : std::exchange(neighbours_, {})) babel_.remove_neighbour(id, now_);
    for (int round = 0; round < 8; ++round, now_ += 1h) advance();
    for (const auto& [destination, entry] : babel_.entries()) ensure(destination.origin == kRouterId, "routes expire");
    ensure(routes_.networks().empty() && routes_.gateways().empty(), "offers expire");
  }

 private:
  void receive(NeighbourId from, Bytes packet) {
    const auto messages = babel::decode(packet);
    if (!messages) return;
    for (const Blob& again : babel::encode(*messages, SIZE_MAX)) {
      ensure(babel::decode(again) == messages, "messages read back the same");
    }
    for (const babel::Message& message : babel_.expand_digests(from, *messages, now_))
      babel_.receive(from, message, now_);
  }

  void advance() {
    for (const auto& [to, messages] : babel_.advance(now_)) {
      ensure(neighbours_.contains(to), "messages go only to neighbours");
      for (const Blob& packet : babel::encode(messages, link::kMaxRoutingPacketBytes)) {
        ensure(packet.size() <= link::kMaxRoutingPacketBytes && babel::decode(packet), "our packets are well-formed");
      }
    }
    ensure(babel_.next_due() > now_, "the router can sleep");
    ensure(babel_.take_changes().size() <= Babel::kMaxDestinations, "the list of changes is bounded");
    const auto first = neighbours_.find(NeighbourId{1});
    routes_.rebuild(babel_, {{"static", first == neighbours_.end() ? nullptr : &first->second}}, 1s, now_);
  }

  void check_table() const {
    std::size_t learned = 0;
    for (const auto& [destination, entry] : babel_.entries()) {
      if (destination.origin != kRouterId) ++learned;
      const auto& routes = entry.routes.routes();
      ensure(routes.size() <= (destination.origin == kRouterId ? 0 : neighbours_.size()), "routes are bounded");
      for (const babel::Route& route : routes) ensure(neighbours_.contains(route.via), "routes lead to neighbours");
      const babel::Route* selected = entry.routes.selected();
      ensure(selected == nullptr || selected->metric != babel::kInfinity, "a selected route is finite");
    }
    ensure(learned <= Babel::kMaxDestinations, "destinations are bounded");
  }

  void check_mesh_routes() const {
    for (const auto& [name, paths] : routes_.networks()) {
      ensure(!paths.empty(), "a listed network has a way");
      for (const MeshRoutes::Path& path : paths) {
        const bool held_down = path.offer.grade == ExitOffer::Grade::held_down;
        ensure(held_down ? path.hold_down_ends <= now_ + 1s : neighbours_.contains(path.offer.next_hop),
               "a way leads to a neighbour, or is soon given up");
      }
    }
  }

  Babel babel_{kRouterId, 0};
  MeshRoutes routes_;
  std::map<NeighbourId, link::NeighbourInfo> neighbours_;
  Clock::time_point now_{1h};
};

void run_routing(Bytes input) {
  FuzzedRouter router;
  for (WireReader in(input); !in.rest().empty();) router.step(in);
  router.check_forgetting();
}

std::vector<Blob> routing_seeds() {
  using Kind = babel::Destination::Kind;
  const babel::Destination gateway{GatewayId{9}, Kind::gateway, "far"};
  const babel::Destination network{GatewayId{9}, Kind::network, "static"};
  const std::vector<babel::Message> messages{babel::Hello{0, 1000, 0},
                                             babel::Hello{1, 1000, 0},
                                             babel::Ihu{96, 0, 0},
                                             babel::Update{gateway, 1, 96, 400},
                                             babel::Update{network, 1, 96, 400},
                                             babel::Update{{GatewayId{9}, Kind::network, "n"}, 1, 96, 400},
                                             babel::RouteRequest{},
                                             babel::SeqnoRequest{gateway, 2, 8},
                                             babel::SeqnoRequest{{kRouterId, Kind::gateway, "self"}, 2, 8},
                                             babel::TraceAnswer{{}, 1, true, "far"}};
  std::vector<Blob> seeds;
  WireBuilder out;
  for (const std::uint8_t number : {std::uint8_t{32}, std::uint8_t{33}}) {
    for (const RoutingStep kind : {RoutingStep::add_neighbour, RoutingStep::packet}) {
      out.put(kind);
      out.put(number);
    }
    put_blob(out, babel::encode(messages, link::kMaxRoutingPacketBytes).front());
    out.put(RoutingStep::wait);
    out.put(std::uint8_t{8});
    seeds.push_back(out.bytes);
  }
  // With quiet routing: a digest that matches, and later one that does not.
  out.put_bytes(blob_of(RoutingStep::describe_link, 32));
  for (const std::uint64_t sum : {babel::digest_term(gateway, 1, 96), std::uint64_t{1}}) {
    const std::vector<babel::Message> quiet{messages[3], babel::Digest{sum, 400}, babel::DigestRequest{}};
    out.put_bytes(blob_of(RoutingStep::wait, 10, RoutingStep::packet, 32));
    put_blob(out, babel::encode(quiet, link::kMaxRoutingPacketBytes).front());
    seeds.push_back(out.bytes);
  }
  return seeds;
}

}  // namespace

Target routing_target() { return {"routing", run_routing, routing_seeds}; }

}  // namespace mesagate::fuzz
