#include "drivers/link/peering/dials.hpp"

namespace mesagate::link {

void Dials::configure(Incarnation self, std::vector<Uplink> uplinks) {
  self_ = self;
  uplinks_ = std::move(uplinks);
  rebuild();
}

void Dials::set_peers(PeerAddresses peers) {
  peers_ = std::move(peers);
  rebuild();
}

void Dials::rebuild() {
  All earlier = std::exchange(dials_, {});
  for (const auto& [peer, addresses] : peers_) {
    for (const Address& remote : addresses) {
      if (uplinks_.empty()) add(remote.to_string(), {remote}, {peer}, earlier);
      for (const auto& [name, local, standby] : uplinks_) {
        const bool can_reach = local && (Ip{.bytes = local->bytes}.is_any() || local->is_v4() == remote.ip.is_v4());
        if (can_reach) add(remote.to_string() + " by " + name, {remote, *local, true}, {peer, name, standby}, earlier);
      }
    }
  }
  std::erase_if(earlier, [](const auto& dial) { return dial.second.listing.has_value(); });
  dials_.merge(earlier);
}

void Dials::add(const std::string& label, const PeerEndpoint& endpoint, const Listing& listing, All& earlier) {
  dials_.insert(earlier.extract(label));
  Dial& dial = dials_[label];
  dial.listing = listing;
  dial.endpoint = endpoint;
  dial.proposed_path = path_for(label);
}

void Dials::add_former(const PeerEndpoint& endpoint, Clock::time_point until) {
  const std::string label = "former " + endpoint.remote.to_string();
  dials_[label] = {.until = until, .endpoint = endpoint, .proposed_path = path_for(label)};
}

// The same dial always proposes the same path, so dialling again renews that path instead of adding one.
PathId Dials::path_for(const std::string& label) const {
  return static_cast<PathId>(Hasher::common()(bytes_of(std::to_string(self_) + " " + label)));
}

void Dials::expire(Clock::time_point now) {
  std::erase_if(dials_, [&](const auto& dial) { return dial.second.until <= now; });
}

Dial* Dials::find(const std::string& label) {
  const auto found = dials_.find(label);
  return found == dials_.end() ? nullptr : &found->second;
}

bool Dials::has_uplink(const std::string& name) const {
  if (uplinks_.empty()) return name.empty();
  return std::any_of(uplinks_.begin(), uplinks_.end(), [&](const Uplink& uplink) { return uplink.name == name; });
}

}  // namespace mesagate::link
