#include "drivers/link/peering/dials.hpp"

namespace mesagate::link {
namespace {

constexpr std::chrono::seconds kRedialTime{5};
constexpr std::chrono::seconds kTimeToChangeUplinks{3};

}  // namespace

void Dials::configure(Incarnation self, std::vector<Uplink> uplinks, Clock::time_point now) {
  self_ = self;
  uplinks_ = std::move(uplinks);
  old_uplinks_until_ = now + kTimeToChangeUplinks;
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

void Dials::add_former(const PeerEndpoint& endpoint, Clock::time_point now) {
  const std::string label = "former " + endpoint.remote.to_string();
  dials_[label] = {.until = now + kRedialTime, .endpoint = endpoint, .proposed_path = path_for(label)};
}

// The same dial always proposes the same path, so dialling again renews that path instead of adding one.
PathId Dials::path_for(const std::string& label) const {
  return static_cast<PathId>(Hasher::common()(bytes_of(std::to_string(self_) + " " + label)));
}

// A dial rests only while the path that answered it is alive at the address dialled. If that path is now elsewhere,
// another gateway may have taken the address over, so it is tried again from time to time.
void Dials::dial_peers(Clock::time_point now, const std::function<void(const std::string&, const Dial&)>& send) {
  std::erase_if(dials_, [&](const auto& dial) { return dial.second.until <= now; });
  std::set<std::string> reached;
  for (const auto& [label, dial] : dials_) {
    if (dial.listing && neighbours_.is_alive(dial.answered_by, now)) reached.insert(dial.listing->peer);
  }
  for (auto& [label, dial] : dials_) {
    const Path* path = neighbours_.find_path(dial.answered_by, dial.answered_path);
    const bool alive = path != nullptr && path->is_alive(now);
    const bool is_ours = alive && (!dial.endpoint.pinned || path->endpoint().local == dial.endpoint.local);
    if (is_ours && path->endpoint().remote == dial.endpoint.remote) continue;
    const bool can_wait = alive || (dial.listing && reached.contains(dial.listing->peer));
    if (can_wait && now < dial.dialled_at + kSlowSpacing) continue;
    dial.dialled_at = now;
    send(label, dial);
  }
}

// A path keeps its listing when the peer's name moves to another address, and so lasts for as long as it works. When a
// reload takes its uplink away, it stays for as long as it takes to dial through the others.
void Dials::close_unwanted_paths(Clock::time_point now) {
  neighbours_.for_each_path([&](const NodeInfo& /*node*/, PathId /*id*/, Path& path) {
    if (!path.listing()) return;
    const bool keeps_uplink = has_uplink(path.listing()->uplink) || now < old_uplinks_until_;
    if (!keeps_uplink || !peers_.contains(path.listing()->peer)) path.set_listing(std::nullopt);
  });
  for (const auto& [label, dial] : dials_) {
    Path* path = dial.listing ? neighbours_.find_path(dial.answered_by, dial.answered_path) : nullptr;
    // Without `several_paths`, one path may answer dials through several uplinks. It stays with the one that it has.
    if (path == nullptr || (path->listing() && path->listing()->uplink != dial.listing->uplink)) continue;
    path->set_listing(dial.listing);
    path->use_uplink_of(dial.endpoint);
  }
  neighbours_.close_paths(&Path::is_unwanted, now);
}

std::vector<PeerInfo> Dials::unanswered(Clock::time_point now) const {
  std::set<std::string> answered;
  std::set<Address> linked;
  neighbours_.for_each_path([&](const NodeInfo& /*node*/, PathId /*id*/, const Path& path) {
    linked.insert(path.endpoint().remote);
    if (path.listing()) answered.insert(path.listing()->peer);
  });
  for (const auto& [label, dial] : dials_) {
    const bool has_link = neighbours_.contains(dial.answered_by) || linked.contains(dial.endpoint.remote);
    if (dial.listing && (has_link || now < dial.is_self_until)) answered.insert(dial.listing->peer);
  }
  std::vector<PeerInfo> all;
  for (const auto& [peer, addresses] : peers_) {
    if (!answered.contains(peer)) all.push_back({peer, !addresses.empty()});
  }
  return all;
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
