// A hub whose guests are limited by `trust`, and announce whatever they like, while the limits and the neighbours
// change. Ids and names come from short lists, so that the claims of different neighbours meet.
#include "router/mesh/trust/route_filter.hpp"

#include "router/mesh/trust/gateway_id.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

using namespace std::chrono_literals;

enum class FilterStep : std::uint8_t { announce, ask, packet, wait, join, leave, revoke, reload };

/// The first three are the guests' names, and the fourth is that of a neighbour on a link with a shared key.
constexpr std::array kGatewayNames{"alice", "bob", "carol", "core", "hub", "remote", "game", "logs"};
constexpr std::size_t kGuests = 3;

GatewayId id_of_gateway(unsigned number) { return gateway_id_for(kGatewayNames.at(number % 8), 1ULL << 32U); }

babel::Destination draw_destination(WireReader& in) {
  return {id_of_gateway(in.get<std::uint8_t>()), choose(in, babel::Destination::Kind::network),
          kGatewayNames.at(in.get<std::uint8_t>() % 8)};
}

class FuzzedHub {
 public:
  FuzzedHub() {
    babel_.originate("hub", {{"logs", 0}});
    for (const char* name : std::span(kGatewayNames).first(kGuests))
      trust_[name] = {.name = name, .offers = Names{"game"}};
    configure();
  }

  void step(WireReader& in) {
    const FilterStep kind = choose(in, FilterStep::reload);
    const auto number = in.get<std::uint8_t>();
    const NeighbourId neighbour{1U + number % 8U};  // each name may have two links
    switch (kind) {
      case FilterStep::announce:
        receive(neighbour, babel::Update{draw_destination(in), in.get<std::uint8_t>(), in.get<babel::Metric>(), 400});
        break;
      case FilterStep::ask:
        receive(neighbour, babel::SeqnoRequest{draw_destination(in), in.get<std::uint8_t>(), 8});
        break;
      case FilterStep::packet:
        for (auto& message : babel::decode(take_blob(in)).value_or(std::vector<babel::Message>()))
          receive(neighbour, message);
        break;
      case FilterStep::wait: now_ += number * number * 4ms; break;
      case FilterStep::join: join(neighbour, number % 4U, id_of_gateway(number + number / 8U)); break;
      case FilterStep::revoke: filter_.revoke(neighbour, now_); [[fallthrough]];
      case FilterStep::leave: leave(neighbour); break;
      case FilterStep::reload: reload(kGatewayNames.at(number % kGuests), in);
    }
    advance();
    check_routes();
    check_permissions();
  }

 private:
  using Names = std::vector<std::string>;
  using Limit = std::optional<Names>;

  static bool allows(const Limit& limit, const std::string& name) {
    return !limit || std::find(limit->begin(), limit->end(), name) != limit->end();
  }

  /// Null for the neighbour with the shared key.
  [[nodiscard]] const config::TrustedGateway* entry_of(NeighbourId id) const {
    const RouteFilter::Neighbour& neighbour = neighbours_.at(id);
    if (neighbour.interface != "guests") return nullptr;
    ensure(trust_.contains(neighbour.name), "a guest without an entry has no routes, and hears nothing");
    return &trust_.at(neighbour.name);
  }

  void receive(NeighbourId from, babel::Message message) {
    for (babel::Message& one : babel_.expand_digests(from, {std::move(message)}, now_)) {
      if (filter_.admit(from, one, now_)) babel_.receive(from, one, now_);
    }
  }

  void join(NeighbourId id, std::size_t name, GatewayId gateway) {
    if (neighbours_.contains(id) || gateway == self_) return;
    neighbours_[id] = {name < kGuests ? "guests" : "wan", kGatewayNames.at(name), gateway};
    babel_.add_neighbour(id, 1s);
    babel_.describe_link(id, 96, false);
    babel_.set_quiet(id, id > NeighbourId{4});
    filter_.set_neighbours(neighbours_, now_);
  }

  void leave(NeighbourId id) {
    if (neighbours_.erase(id) == 0) return;
    babel_.remove_neighbour(id, now_);
    filter_.set_neighbours(neighbours_, now_);
  }

  void reload(const std::string& guest, WireReader& in) {
    const auto draw_limit = [&] {
      return pick<Limit>(in, {std::nullopt, Names{}, Names{"game"}, Names{"game", "logs"}});
    };
    trust_[guest] = {.name = guest, .offers = draw_limit(), .reaches = draw_limit()};
    if (pick(in, {false, false, true})) trust_.erase(guest);
    configure();
  }

  void configure() {
    config::Interface guests{.name = "guests", .identity_files = {{}}};
    for (const auto& [name, entry] : trust_) guests.trust.push_back(entry);
    babel::Babel::Outbox retractions;
    filter_.configure({.name = "hub", .interfaces = {guests}}, neighbours_, now_, retractions);
  }

  void advance() {
    filter_.refresh(now_);
    filter_.take_removed();
    for (auto& [to, messages] : babel_.advance(now_)) {
      if (!neighbours_.contains(to)) continue;
      filter_.conceal(to, messages);
      for (const babel::Message& message : messages) {
        const config::TrustedGateway* entry = entry_of(to);
        const auto* update = std::get_if<babel::Update>(&message);
        if (entry == nullptr || update == nullptr || update->destination.kind == babel::Destination::Kind::gateway)
          continue;
        ensure(allows(entry->reaches, update->destination.name), "a guest learns only of the networks that it reaches");
      }
    }
  }

  void check_routes() const {
    for (const auto& [destination, known] : babel_.entries()) {
      for (const babel::Route& route : known.routes.routes()) {
        const config::TrustedGateway* entry = entry_of(route.via);
        if (entry == nullptr || (!entry->offers && !entry->reaches)) continue;
        if (destination.kind == babel::Destination::Kind::network) {
          ensure(allows(entry->offers, destination.name), "a guest announces only the networks that it offers");
        } else {
          const bool is_reserved = destination.name == "hub" || trust_.contains(destination.name);
          ensure(!is_reserved || destination.name == entry->name, "a guest does not announce another's name");
        }
      }
    }
  }

  [[nodiscard]] bool is_announced(GatewayId gateway) const {
    return std::any_of(babel_.entries().begin(), babel_.entries().end(), [&](const auto& item) {
      const auto& [destination, known] = item;
      return destination.origin == gateway && destination.kind == babel::Destination::Kind::gateway &&
             !known.routes.routes().empty();
    });
  }

  void check_permissions() const {
    std::map<GatewayId, std::string> speakers;
    for (const auto& [id, permitted] : filter_.permissions()->neighbours) {
      const config::TrustedGateway* entry = entry_of(id);
      if (entry == nullptr) return ensure(false, "only guests have permissions");
      for (const GatewayId gateway : permitted.gateways) {
        ensure(gateway != self_, "no guest speaks for the hub");
        const bool is_alone = speakers.try_emplace(gateway, entry->name).first->second == entry->name;
        ensure(is_alone || !is_announced(gateway), "one guest at most speaks for a gateway that has been announced");
        for (const char* network : {"game", "logs"}) {
          const bool is_refused =
              filter_.permissions()->refusal_from(id, {.from = gateway, .network = network_id(network)}).has_value();
          ensure(is_refused != allows(entry->reaches, network), "a guest sends to just the networks that it reaches");
        }
      }
    }
  }

  const GatewayId self_ = id_of_gateway(4);
  Clock::time_point now_{1h};
  babel::Babel babel_{self_, 0};
  RouteFilter filter_{self_, babel_, silent_log()};
  RouteFilter::Neighbours neighbours_;
  std::map<std::string, config::TrustedGateway> trust_;
};

void run_route_filter(Bytes input) {
  constexpr int kMaxSteps = 64;
  FuzzedHub hub;
  WireReader in(input);
  for (int step = 0; step < kMaxSteps && !in.rest().empty(); ++step) hub.step(in);
}

// Each neighbour joins, and announces itself, a gateway behind it and a network. Then one of them traces.
std::vector<Blob> route_filter_seeds() {
  using enum FilterStep;
  using enum babel::Destination::Kind;
  std::vector<Blob> seeds;
  WireBuilder out;
  for (std::uint8_t number = 0; number < 4; ++number) {
    out.put_bytes(blob_of(join, number));
    out.put_bytes(blob_of(announce, number, number, gateway, number, 0, 0, 0));
    out.put_bytes(blob_of(announce, number, 5, gateway, 5, 0, 0, 96));
    out.put_bytes(blob_of(announce, number, number, network, 6, 0, 0, 0));
    out.put_bytes(blob_of(wait, 10));
    seeds.push_back(out.bytes);
  }
  const babel::TraceProbe probe{id_of_gateway(0), id_of_gateway(1), 1, 1};
  out.put_bytes(blob_of(reload, 0, 1, 2, 0, packet, 0));
  put_blob(out,
           babel::encode(std::vector<babel::Message>{probe, babel::TraceAnswer{probe, 8, true, "bob"}}, 1000).front());
  seeds.push_back(out.bytes);
  return seeds;
}

}  // namespace

Target route_filter_target() { return {"route-filter", run_route_filter, route_filter_seeds}; }

}  // namespace mesagate::fuzz
