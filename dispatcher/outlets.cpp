#include "dispatcher/outlets.hpp"

namespace mesagate {

Driver* Outlets::find(DriverId id) {
  const auto found = outlets_.find(id);
  return found == outlets_.end() ? nullptr : found->second.driver;
}

bool Outlets::push(DriverId driver, const Outgoing& datagram) {
  const auto found = outlets_.find(driver);
  if (found == outlets_.end()) return false;
  if (found->second.pending.empty()) busy_.push_back(&found->second);
  found->second.pending.push_back(datagram);
  return true;
}

void Outlets::flush() {
  for (Outlet* outlet : busy_) {
    outlet->driver->send(outlet->pending);
    outlet->pending.clear();
  }
  busy_.clear();
}

void Outlets::connect(Session& session) {
  const std::vector<Target>& targets = session.plan.targets;
  std::copy_if(session.legs.begin(), session.legs.end(), std::back_inserter(spare_),
               [](const Leg& leg) { return leg.path.channel != ChannelId{}; });
  session.legs.assign(targets.size(), Leg{});

  for (std::size_t index = 0; index < targets.size(); ++index) {
    const auto kept = std::find_if(spare_.begin(), spare_.end(),
                                   [&](const Leg& leg) { return leg.path.remote == targets[index].host; });
    if (kept == spare_.end() || targets[index].refusal) continue;
    session.legs[index].path = kept->path;
    spare_.erase(kept);
  }
  Driver* driver = find(session.flow.driver);
  for (std::size_t index = 0; index < targets.size(); ++index) {
    if (session.legs[index].path.channel == ChannelId{})
      session.legs[index] = build_leg(session, targets[index], driver);
  }
  close_spare_legs(driver);
}

Leg Outlets::build_leg(const Session& session, const Target& target, Driver* driver) {
  if (target.refusal) return {.refusal = target.refusal};
  if (driver == nullptr) return {.refusal = Drop::closed};
  const ChannelRequest request{.flow = session.id, .host = target.host};
  ChannelResult result;
  if (spare_.empty()) {
    result = driver->open_channel(request);
  } else {
    result = driver->redirect_channel(spare_.front().path.channel, request);
    spare_.erase(spare_.begin());
  }
  if (result.channel == ChannelId{}) return {.refusal = result.refusal, .error = result.error};
  return {.path = {.kind = Path::Kind::to_host, .channel = result.channel, .remote = target.host}};
}

void Outlets::disconnect(Session& session) {
  session.plan.targets.clear();
  connect(session);
}

void Outlets::close_spare_legs(Driver* driver) {
  for (const Leg& leg : spare_) {
    if (driver != nullptr) driver->close_channel(leg.path.channel);
  }
  spare_.clear();
}

}  // namespace mesagate
