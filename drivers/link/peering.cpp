#include "drivers/link/peering.hpp"

#include <algorithm>

namespace mesagate::link {
namespace {

using namespace std::chrono_literals;

constexpr auto kRedialTime = 5s;
// For so long the keys of a closed path still open the data frames that were on their way.
constexpr auto kLingerTime = 3s;
// Every renewal pushes out an older key, so one must have had time to finish before the next begins.
constexpr auto kRenewalSpacing = 2s;
// Both ends of a LAN propose this path, so calling each other at once gives them one.
constexpr PathId kDiscoveredPath{1};

}  // namespace

void Peering::configure(Settings settings, Clock::time_point now) {
  if (settings_.self.incarnation != 0) settings.self.incarnation = settings_.self.incarnation;

  for (auto& [incarnation, neighbour] : neighbours_) {
    for (auto& [id, path] : neighbour.adjacency.paths) {
      path.configure(settings.paths);
      if (configured_at_ && settings.self.name != settings_.self.name)
        path.renew_at = now;  // Names travel in handshakes.
    }
  }
  const Keyring earlier = std::exchange(settings_, settings).keyring;
  configured_at_ = now;
  handshaker_.configure(settings.self, settings.keyring);
  follow_keyring(earlier, now);
  dials_.configure(settings.self.incarnation, settings.uplinks);
  next_round_ = now;
}

void Peering::set_peers(const PeerAddresses& peers, Clock::time_point now) {
  if (peers == dials_.peers()) return;
  dials_.set_peers(peers);
  close_unwanted_paths(now);
  next_round_ = now;
}

void Peering::redial(const std::vector<PeerEndpoint>& endpoints, Clock::time_point now) {
  for (const PeerEndpoint& endpoint : endpoints) dials_.add_former(endpoint, now + kRedialTime);
  next_round_ = now;
}

void Peering::receive(std::span<std::uint8_t> frame, const PeerEndpoint& from, Clock::time_point now) {
  const auto header = FrameHeader::read(frame);
  if (!header || header->type == FrameType::data) {
    effects_.refuse(DropReason::unauthenticated, from.remote);
  } else if (header->type == FrameType::initiation) {
    handle_initiation(*header, frame, from, now);
  } else if (header->type == FrameType::response) {
    handle_response(*header, frame, from, now);
  } else {
    handle_control(*header, frame, from, now);
  }
}

void Peering::handle_control(const FrameHeader& header, std::span<std::uint8_t> frame, const PeerEndpoint& from,
                             Clock::time_point now) {
  const auto found = keys_.find(header.key);
  if (found == keys_.end()) return effects_.refuse(DropReason::unauthenticated, from.remote);
  KeyEntry& entry = found->second;
  const auto opened = entry.keys->control_opener.open(header, frame);
  if (const DropReason* reason = std::get_if<DropReason>(&opened)) return effects_.refuse(*reason, from.remote);
  if (entry.state == KeyEntry::State::closed) return;
  if (entry.state == KeyEntry::State::unconfirmed && !confirm_keys(entry, from, now))
    return effects_.refuse(DropReason::link_limit, from.remote);

  WireReader in(std::get<Bytes>(opened));
  const auto kind = in.get<ControlKind>();
  if (kind == ControlKind::goodbye) return remove_path(entry.node.incarnation, entry.path, now);
  Neighbour& neighbour = neighbours_.at(entry.node.incarnation);
  Path& path = neighbour.adjacency.paths.at(entry.path);
  if (entry.keys->control_opener.is_newest(header)) path.follow(from, kind == ControlKind::pong, now);
  if (!path.handle_control(*entry.keys, kind, in.rest(), now)) effects_.refuse(DropReason::malformed, from.remote);
  refresh(neighbour, now);
  if (kind == ControlKind::routing) effects_.deliver(neighbour.adjacency.id(), in.rest());
  if (kind != ControlKind::feedback) return;
  const auto feedback = ContextFeedback::decode(in.rest());
  if (!feedback) return effects_.refuse(DropReason::malformed, from.remote);
  effects_.deliver_feedback(neighbour.adjacency.id(), *feedback);
}

// Runs after anything has happened to a neighbour, and tells the driver what has come of it.
void Peering::refresh(Neighbour& neighbour, Clock::time_point now) {
  Adjacency& adjacency = neighbour.adjacency;
  adjacency.advance(now);
  if (TxLink tx = adjacency.tx(); tx != neighbour.tx) {
    effects_.set_tx_link(adjacency.id(), adjacency.node.incarnation, tx);
    neighbour.tx = std::move(tx);
  }
  std::tuple summary{adjacency.node.name, adjacency.best().endpoint().remote, adjacency.cost(),
                     adjacency.best().is_standby(), adjacency.best_id()};
  if (summary == neighbour.summary) return;
  neighbour.summary = std::move(summary);
  effects_.note_neighbour_change();
}

void Peering::update_endpoint(KeyId key, const PeerEndpoint& from, Clock::time_point now) {
  const auto found = keys_.find(key);
  if (found == keys_.end() || found->second.state != KeyEntry::State::in_use) return;
  Neighbour& neighbour = neighbours_.at(found->second.node.incarnation);
  neighbour.adjacency.paths.at(found->second.path).follow(from, false, now);
  refresh(neighbour, now);
}

void Peering::send_routing(NeighbourId neighbour, Bytes packet) {
  for (auto& [incarnation, one] : neighbours_) {
    if (one.adjacency.id() == neighbour) one.adjacency.best().send(ControlKind::routing, packet);
  }
}

void Peering::send_feedback(KeyId key, std::span<const ContextFeedback> feedback) {
  constexpr std::size_t kPerFrame = (kControlBytes - 1) / ContextFeedback::kBytes;
  const auto found = keys_.find(key);
  if (found == keys_.end() || found->second.state != KeyEntry::State::in_use) return;
  Path& path = neighbours_.at(found->second.node.incarnation).adjacency.best();
  for (std::size_t sent = 0; sent < feedback.size(); sent += kPerFrame)
    path.send(ControlKind::feedback,
              ContextFeedback::encode(feedback.subspan(sent, std::min(kPerFrame, feedback.size() - sent))));
}

Clock::time_point Peering::advance(Clock::time_point now) {
  if (now >= withdraw_at_) {
    withdraw_at_ = Clock::time_point::max();
    withdraw_keys({}, now);
  }
  if (now >= next_round_) run_round(now);
  const bool idle = keys_.empty() && dials_.all().empty() && !settings_.group;
  auto next = idle ? Clock::time_point::max() : std::min(next_round_, withdraw_at_);
  for (auto& [incarnation, neighbour] : neighbours_) {
    if (now >= neighbour.adjacency.next_due()) refresh(neighbour, now);
    next = std::min(next, neighbour.adjacency.next_due());
  }
  return next;
}

void Peering::run_round(Clock::time_point now) {
  next_round_ = now + std::clamp<Duration>(settings_.paths.hello, 100ms, 1s);
  for (auto& [incarnation, neighbour] : neighbours_) refresh(neighbour, now);
  close_unwanted_paths(now);
  expire(now);
  for (const KeyId id : loose_keys_) {
    const KeyEntry& entry = keys_.at(id);
    if (entry.state == KeyEntry::State::unconfirmed && entry.answered_at)
      carrier_.send_control(entry.keys->seal_control(ControlKind::ping), entry.endpoint);
  }
  renew_keys(now);
  dial_peers(now);
  if (settings_.group)
    carrier_.send_control(
        handshaker_.initiate(settings_.keyring.all().front(), HandshakeKind::discovery, kDiscoveredPath, "", now),
        {*settings_.group});
}

// A path keeps its listing when the peer's name moves to another address, and so lasts for as long as it works. When a
// reload takes its uplink away, it stays for as long as it takes to dial through the others.
void Peering::update_listings(Clock::time_point now) {
  for (auto& [incarnation, neighbour] : neighbours_) {
    for (auto& [id, path] : neighbour.adjacency.paths) {
      if (!path.listing()) continue;
      const bool keeps_uplink =
          dials_.has_uplink(path.listing()->uplink) || now < configured_at_.value_or(now) + kLingerTime;
      if (!keeps_uplink || !dials_.peers().contains(path.listing()->peer)) path.set_listing(std::nullopt);
    }
  }
  for (const auto& [label, dial] : dials_.all()) {
    Path* path = dial.listing ? find_path(dial.answered_by, dial.answered_path) : nullptr;
    // Without `several_paths`, one path may answer dials through several uplinks. It stays with the one that it has.
    if (path == nullptr || (path->listing() && path->listing()->uplink != dial.listing->uplink)) continue;
    path->set_listing(dial.listing);
    path->use_uplink_of(dial.endpoint);
  }
}

void Peering::close_unwanted_paths(Clock::time_point now) {
  update_listings(now);
  const auto is_unwanted = [](const NodeInfo& /*node*/, const Path& path) { return path.is_unwanted(); };
  for (const auto& [incarnation, id] : select_paths(is_unwanted)) close_path(incarnation, id, now);
}

void Peering::expire(Clock::time_point now) {
  handshaker_.expire(now);
  dials_.expire(now);
  const auto is_over = [&](const NodeInfo& /*node*/, const Path& path) {
    return path.is_abandoned(now) || keys_.at(path.keys().id()).expires <= now;
  };
  for (const auto& [incarnation, id] : select_paths(is_over)) {
    const std::vector<KeyId> ids = find_path(incarnation, id)->key_ids();
    remove_path(incarnation, id, now);
    for (const KeyId key : ids) remove_keys(key);
  }
  std::vector<KeyId> expired;
  for (const auto& [id, entry] : keys_) {
    if (entry.expires <= now) expired.push_back(id);
  }
  for (const KeyId id : expired) remove_keys(id);
}

void Peering::renew_keys(Clock::time_point now) {
  for (auto& [incarnation, neighbour] : neighbours_) {
    for (auto& [id, path] : neighbour.adjacency.paths) {
      if (now < path.renew_at) continue;
      path.renew_at = now + kRenewalSpacing;
      if (const CredentialPtr credential = settings_.keyring.for_gateway(neighbour.adjacency.node.name))
        carrier_.send_control(handshaker_.initiate(credential, HandshakeKind::renewal, id, "", now), path.endpoint());
    }
  }
}

// A dial rests only while the path that answered it is alive at the address dialled. If that path is now elsewhere,
// another gateway may have taken the address over, so it is tried again from time to time.
void Peering::dial_peers(Clock::time_point now) {
  std::set<std::string> reached;
  for (const auto& [label, dial] : dials_.all()) {
    if (dial.listing && is_alive(dial.answered_by, now)) reached.insert(dial.listing->peer);
  }
  for (auto& [label, dial] : dials_.all()) {
    const Path* path = find_path(dial.answered_by, dial.answered_path);
    const bool alive = path != nullptr && path->is_alive(now);
    const bool is_ours = alive && (!dial.endpoint.pinned || path->endpoint().local == dial.endpoint.local);
    if (is_ours && path->endpoint().remote == dial.endpoint.remote) continue;
    const bool can_wait = alive || (dial.listing && reached.contains(dial.listing->peer));
    if (can_wait && now < dial.dialled_at + kSlowDialSpacing) continue;
    dial.dialled_at = now;
    // A reload gives us the new keys a moment before the new peers, so a peer may have none.
    if (const CredentialPtr credential = settings_.keyring.for_address(dial.listing ? dial.listing->peer : ""))
      carrier_.send_control(handshaker_.initiate(credential, HandshakeKind::dial, dial.proposed_path, label, now),
                            dial.endpoint);
  }
}

void Peering::disconnect_all(Clock::time_point now) {
  const auto all = [](const NodeInfo& /*node*/, const Path& /*path*/) { return true; };
  for (const auto& [incarnation, id] : select_paths(all)) close_path(incarnation, id, now);
  while (!loose_keys_.empty()) remove_keys(loose_keys_.front());
}

// A neighbour that misses the goodbye sends into the void until the hellos time out.
void Peering::close_path(Incarnation incarnation, PathId id, Clock::time_point now) {
  Path& path = *find_path(incarnation, id);
  for (int copies = path.features().repeated_goodbyes ? 3 : 1; copies != 0; --copies) path.send(ControlKind::goodbye);
  remove_path(incarnation, id, now);
}

// A neighbour goes with its last path.
void Peering::remove_path(Incarnation incarnation, PathId id, Clock::time_point now) {
  Neighbour& neighbour = neighbours_.at(incarnation);
  const std::vector<KeyId> ids = neighbour.adjacency.paths.at(id).key_ids();
  neighbour.adjacency.paths.erase(id);
  if (neighbour.adjacency.paths.empty()) {
    if (neighbour.tx) effects_.remove_neighbour(neighbour.adjacency.id());
    neighbours_.erase(incarnation);
  } else {
    refresh(neighbour, now);
  }
  for (const KeyId key : ids) {
    KeyEntry& entry = keys_.at(key);
    entry.state = KeyEntry::State::closed;
    entry.expires = std::min(entry.expires, now + kLingerTime);
    add_loose_keys(key);
  }
}

void Peering::add_loose_keys(KeyId id) {
  if (loose_keys_.size() == kMaxLooseKeys) remove_keys(loose_keys_.front());
  loose_keys_.push_back(id);
}

void Peering::remove_keys(KeyId id) {
  const KeyEntry& entry = keys_.at(id);
  if (entry.state == KeyEntry::State::in_use) find_path(entry.node.incarnation, entry.path)->remove_keys(id);
  std::erase(loose_keys_, id);
  keys_.erase(id);
  effects_.remove_receive_keys(id);
}

Path* Peering::find_path(Incarnation incarnation, PathId id) {
  return std::as_const(*this).find_path(incarnation, id) != nullptr
             ? &neighbours_.at(incarnation).adjacency.paths.at(id)
             : nullptr;
}

const Path* Peering::find_path(Incarnation incarnation, PathId id) const {
  const auto neighbour = neighbours_.find(incarnation);
  if (neighbour == neighbours_.end()) return nullptr;
  const auto& paths = neighbour->second.adjacency.paths;
  const auto path = paths.find(id);
  return path == paths.end() ? nullptr : &path->second;
}

bool Peering::is_alive(Incarnation incarnation, Clock::time_point now) const {
  const auto neighbour = neighbours_.find(incarnation);
  return neighbour != neighbours_.end() && neighbour->second.adjacency.best().is_alive(now);
}

std::vector<NeighbourInfo> Peering::neighbours() const {
  std::vector<NeighbourInfo> all;
  for (const auto& [incarnation, one] : neighbours_) all.push_back(one.adjacency.info());
  return all;
}

std::vector<PeerInfo> Peering::unanswered(Clock::time_point now) const {
  std::set<std::string> answered;
  std::set<Address> linked;
  for (const auto& [incarnation, neighbour] : neighbours_) {
    for (const auto& [id, path] : neighbour.adjacency.paths) {
      linked.insert(path.endpoint().remote);
      if (path.listing()) answered.insert(path.listing()->peer);
    }
  }
  for (const auto& [label, dial] : dials_.all()) {
    const bool has_link = neighbours_.contains(dial.answered_by) || linked.contains(dial.endpoint.remote);
    if (dial.listing && (has_link || now < dial.is_self_until)) answered.insert(dial.listing->peer);
  }
  std::vector<PeerInfo> all;
  for (const auto& [peer, addresses] : dials_.peers()) {
    if (!answered.contains(peer)) all.push_back({peer, !addresses.empty()});
  }
  return all;
}

}  // namespace mesagate::link
