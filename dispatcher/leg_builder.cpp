#include "dispatcher/leg_builder.hpp"

#include "packet/envelope.hpp"
#include "packet/proxy_header.hpp"

namespace mesagate {
namespace {

// Where the members of a group talk from the group's own port, as in mDNS, so must a relay. From any other port a
// client expects its answers by unicast, and they need a channel to come back to.
bool needs_channel(const Session& session, const Target& target) {
  if (target.kind != Target::Kind::group) return target.kind == Target::Kind::host;
  return session.flow.client.port != target.address.port && session.plan.policy.replies != 0;
}

ChannelStyle style_for(const Target& target) {
  if (target.kind == Target::Kind::group) return {.hears = ChannelStyle::Hears::anyone, .device = target.device};
  return {.hears = target.follow_port ? ChannelStyle::Hears::host : ChannelStyle::Hears::host_and_port,
          .transparent = target.client_address == config::ClientAddress::transparent};
}

Leg leg_over_link(NeighbourId next_hop, const Address& client, const Envelope& envelope) {
  return {.path = {.kind = Path::Kind::to_neighbour, .neighbour = next_hop, .remote = client},
          .header = envelope.encode(),
          .driver = driver_of(next_hop),
          .refusal = next_hop == NeighbourId{} ? std::optional(Drop::no_path) : std::nullopt};
}

}  // namespace

void LegBuilder::connect(Session& session) {
  const std::vector<Target>& targets = session.plan.targets;
  first_ = session.legs.empty() ? ChannelId{} : session.legs.front().path.channel;
  const bool heard_strangers = !session.legs.empty() && session.legs.front().style.hears == ChannelStyle::Hears::host;
  for (Leg& leg : session.legs) {
    if (leg.has_channel()) spare_.push_back(std::move(leg));
  }
  session.legs.clear();
  session.legs.resize(targets.size());
  for (std::size_t index = 0; index < targets.size(); ++index)
    keep_channel(session, targets[index], session.legs[index]);
  for (std::size_t index = 0; index < targets.size(); ++index) build(session, index, session.legs[index]);
  close_spare_channels(session.flow.driver);
  if (first_ != ChannelId{} && first_ != session.legs.front().path.channel && !heard_strangers)
    session.former_first = first_;
  session.back = way_back(session);
}

void LegBuilder::keep_channel(const Session& session, const Target& target, Leg& leg) {
  const auto kept = std::find_if(spare_.begin(), spare_.end(), [&](const Leg& old) {
    return Address{old.path.remote.ip, old.first_port} == target.address && old.style == style_for(target);
  });
  if (kept == spare_.end() || !needs_channel(session, target)) return;
  leg = std::move(*kept);
  spare_.erase(kept);
}

void LegBuilder::build(const Session& session, std::size_t index, Leg& leg) {
  const Flow& flow = session.flow;
  const Target& target = session.plan.targets[index];
  if (needs_channel(session, target)) {
    if (!leg.has_channel()) open_channel(session, target, leg);
    const bool introduces = target.client_address == config::ClientAddress::proxy_v2 ||
                            target.client_address == config::ClientAddress::proxy_v2_first;
    leg.header = introduces ? proxy_header(flow.client, flow.local) : Blob();
  } else if (target.kind == Target::Kind::group) {
    const Ip any = target.address.ip.is_v4() ? Ip::any_v4() : Ip::any_v6();
    leg = {.path = {.remote = target.address, .local = {any, target.address.port}}, .driver = target.driver};
  } else if (target.kind == Target::Kind::gateway) {
    // The class is that of the session's birth. With another, the exit would see a new flow and give it a new port.
    leg = leg_over_link(target.next_hop, flow.client,
                        {.traffic_class = LaneId::birthplace(session.id).traffic_class,
                         .to = target.exit,
                         .from = self_,
                         .flow = session.id,
                         .network = target.network,
                         .idle = std::chrono::ceil<std::chrono::milliseconds>(session.plan.policy.idle),
                         .replies = index == 0 ? session.plan.policy.replies : std::uint16_t{0},
                         .port_offset = session.plan.port_offset,
                         .client = flow.client,
                         .local = flow.local});
  } else {
    leg.refusal = target.refusal;
  }
}

void LegBuilder::open_channel(const Session& session, const Target& target, Leg& leg) {
  Driver* driver = outlets_.find(session.flow.driver);
  const ChannelRequest request{session.id, target.address, session.flow.client, style_for(target)};
  ChannelResult result{.refusal = Drop::closed};
  // What a copy's host has sent must not become the first host's reply.
  const bool may_turn = !spare_.empty() && (&leg != &session.legs.front() || spare_.front().path.channel == first_);
  if (driver != nullptr && !may_turn) {
    result = driver->open_channel(request);
  } else if (driver != nullptr) {
    result = driver->redirect_channel(spare_.front().path.channel, request);
    spare_.erase(spare_.begin());
    budget_.count_channels(-1);
  }
  if (result.channel == ChannelId{}) {
    if (result.refusal == Drop::unreachable && target.seat.host() != nullptr) target.seat.host()->report_dead_end();
    leg = {.refusal = result.refusal, .error = result.error};
    return;
  }
  budget_.count_channels(1);
  leg = {.path = {.kind = Path::Kind::from_channel, .channel = result.channel, .remote = target.address},
         .driver = session.flow.driver,
         .style = request.style,
         .first_port = target.address.port};
}

Leg LegBuilder::way_back(const Session& session) const {
  const Flow& flow = session.flow;
  if (!flow.is_visiting()) return {.path = {.remote = flow.client, .local = flow.local}, .driver = flow.driver};
  return leg_over_link(session.plan.way_back, flow.client,
                       {.kind = Envelope::Kind::reply,
                        .traffic_class = LaneId::birthplace(session.id).traffic_class,
                        .to = flow.origin,
                        .from = self_,
                        .flow = session.visitor});
}

void LegBuilder::adopt(const Session& session, Leg& leg, Descriptor socket) {
  Driver* driver = outlets_.find(session.flow.driver);
  if (driver == nullptr) return;
  leg.driver = session.flow.driver;
  leg.path.kind = Path::Kind::from_channel;
  leg.path.channel =
      driver->adopt_channel(std::move(socket), {session.id, leg.path.remote, session.flow.client, leg.style}).channel;
  if (leg.has_channel()) budget_.count_channels(1);
}

void LegBuilder::disconnect(Session& session) {
  for (Leg& leg : session.legs) {
    if (leg.has_channel()) spare_.push_back(std::move(leg));
  }
  session.legs.clear();
  close_spare_channels(session.flow.driver);
}

void LegBuilder::close_spare_channels(DriverId driver) {
  for (const Leg& leg : spare_) {
    if (Driver* open = outlets_.find(driver)) open->close_channel(leg.path.channel);
    budget_.count_channels(-1);
  }
  spare_.clear();
}

}  // namespace mesagate
