// The part of Peering that takes a handshake from its first frame to a path with confirmed keys.
#include "drivers/link/peering.hpp"
#include "drivers/link/v1/single_path.hpp"

namespace mesagate::link {
namespace {

using namespace std::chrono_literals;

constexpr auto kConfirmTime = 5s;

}  // namespace

void Peering::handle_initiation(const FrameHeader& header, Bytes frame, const PeerEndpoint& from,
                                Clock::time_point now) {
  auto read = handshaker_.read_initiation(header, frame, now);
  if (const auto* refused = std::get_if<RefusedKey>(&read)) return refuse_key(*refused, from.remote, now);
  if (const DropReason* reason = std::get_if<DropReason>(&read)) return effects_.refuse(*reason, from.remote);
  auto& initiation = std::get<Handshaker::Initiation>(read);
  const NodeInfo& node = initiation.node;
  if (node.gateway == settings_.self.gateway) {
    // The dialling goes on, because anyone can send our own frame back.
    const std::string* label = handshaker_.label_of(header.key);
    if (Dial* dial = label != nullptr ? dials_.find(*label) : nullptr) dial->is_self_until = now + 2 * kSlowDialSpacing;
    return;
  }
  if (initiation.kind == HandshakeKind::renewal && !neighbours_.contains(node.incarnation)) return;
  if (initiation.kind == HandshakeKind::discovery && is_alive(node.incarnation, now)) return;

  initiation.path = agree_on_path(initiation, from);
  const auto response = handshaker_.respond(std::move(initiation));
  if (!response) return effects_.refuse(DropReason::malformed, from.remote);
  if (add_unconfirmed_keys(response->first, from, now) != nullptr) carrier_.send_control(response->second, from);
}

// One pair of addresses should be one path, even if both ends dial it. If they do so at the same moment, neither has a
// path yet, and both pick the lower of the two proposals.
PathId Peering::agree_on_path(const Handshaker::Initiation& initiation, const PeerEndpoint& from) {
  const Incarnation incarnation = initiation.node.incarnation;
  if (!LinkFeatures::of(initiation.version).several_paths || find_path(incarnation, initiation.path) != nullptr)
    return initiation.path;
  const auto is_same = [&](const PeerEndpoint& ours) {
    return ours.remote == from.remote && (ours.local == from.local || ours.local.is_any());
  };
  const auto existing = select_paths([&](const NodeInfo& node, const Path& path) {
    return node.incarnation == incarnation && is_same(path.endpoint());
  });
  if (!existing.empty()) return existing.front().second;
  for (const auto& [label, dial] : dials_.all()) {
    const auto leads_elsewhere = [&, ours = dial.proposed_path](const auto& one) {
      return one.second.node.incarnation == incarnation && one.second.path == ours && !is_same(one.second.endpoint);
    };
    if (is_same(dial.endpoint) && std::none_of(keys_.begin(), keys_.end(), leads_elsewhere))
      return std::min(initiation.path, dial.proposed_path);
  }
  return initiation.path;
}

void Peering::handle_response(const FrameHeader& header, Bytes frame, const PeerEndpoint& from, Clock::time_point now) {
  const auto read = handshaker_.read_response(header, frame);
  if (const auto* refused = std::get_if<RefusedKey>(&read)) return refuse_key(*refused, from.remote, now);
  if (const DropReason* reason = std::get_if<DropReason>(&read)) return effects_.refuse(*reason, from.remote);
  const auto& completion = std::get<Handshaker::Completion>(read);
  const LinkKeys& link_keys = completion.link_keys;
  Dial* dial = dials_.find(completion.label);
  if (!completion.label.empty() && dial == nullptr) return;  // A reload has removed the peer meanwhile.
  if (dial != nullptr) {
    dial->answered_by = link_keys.node.incarnation;
    dial->answered_path = link_keys.path;
    dial->answered_at = now;
  }
  if (is_superfluous(completion, dial, now)) return;

  const Path* path = find_path(link_keys.node.incarnation, link_keys.path);
  PeerEndpoint endpoint = path != nullptr ? path->endpoint() : from;
  if (dial != nullptr) endpoint = dial->endpoint;
  endpoint = endpoint.pinned ? PeerEndpoint{from.remote, endpoint.local, true} : from;
  if (KeyEntry* entry = add_unconfirmed_keys(link_keys, endpoint, now)) {
    entry->answered_at = now;
    entry->dial = completion.label;
    carrier_.send_control(entry->keys->seal_control(ControlKind::ping), endpoint);
  }
}

bool Peering::is_superfluous(const Handshaker::Completion& completion, const Dial* dial, Clock::time_point now) const {
  const LinkKeys& fresh = completion.link_keys;
  if (dial != nullptr && !LinkFeatures::of(fresh.sending.version).several_paths &&
      neighbours_.contains(fresh.node.incarnation) &&
      !v1::may_move(neighbours_.at(fresh.node.incarnation).adjacency.best(), dial->listing, now))
    return true;
  // On a long path, several attempts are under way before the first is answered. Only that one counts.
  return std::any_of(keys_.begin(), keys_.end(), [&](const auto& one) {
    const KeyEntry& entry = one.second;
    return entry.node.incarnation == fresh.node.incarnation && entry.path == fresh.path &&
           entry.answered_at > completion.started;
  });
}

Peering::KeyEntry* Peering::add_unconfirmed_keys(const LinkKeys& link_keys, const PeerEndpoint& from,
                                                 Clock::time_point now) {
  if (neighbours_.size() >= kMaxNeighbours && !neighbours_.contains(link_keys.node.incarnation)) {
    effects_.refuse(DropReason::link_limit, from.remote);
    return nullptr;
  }
  const KeyId id = link_keys.sending.id;
  if (keys_.contains(id)) return nullptr;  // This happens once in millions, and the next attempt gets another id.
  const auto keys = std::make_shared<SessionKeys>(link_keys.sending, link_keys.receiving);
  keys->identified = !settings_.keyring.identities().empty();
  add_loose_keys(id);
  effects_.add_receive_keys(keys, link_keys.node.incarnation);
  KeyEntry entry{keys, link_keys.node, link_keys.path, from, now + kConfirmTime};
  entry.credential = link_keys.credential;
  return &keys_.emplace(id, std::move(entry)).first->second;
}

bool Peering::confirm_keys(KeyEntry& entry, const PeerEndpoint& from, Clock::time_point now) {
  const NodeInfo& node = entry.node;
  // Removing other paths makes more keys loose, which must not push these out meanwhile.
  std::erase(loose_keys_, entry.keys->id());
  remove_predecessors(node, from.remote, now);
  Path* path = find_path(node.incarnation, entry.path);
  if (path == nullptr && !(has_room_for(node) && make_room_for_path(node.incarnation, now))) {
    add_loose_keys(entry.keys->id());
    return false;
  }

  const auto [neighbour, is_new] = neighbours_.try_emplace(node.incarnation, Neighbour{Adjacency(next_neighbour_)});
  if (is_new) next_neighbour_ = NeighbourId{static_cast<std::uint64_t>(next_neighbour_) + 1};
  Adjacency& adjacency = neighbour->second.adjacency;
  adjacency.node = node;
  if (path == nullptr) {
    path = &adjacency.paths.try_emplace(entry.path, carrier_, entry.keys, from, now).first->second;
    path->configure(settings_.paths);
  } else {
    path->add_keys(entry.keys);
  }
  if (const auto ids = path->key_ids(); ids.size() > kKeysPerPath) remove_keys(ids.front());
  // One side renews first, so that the two seldom cross.
  path->renew_at = now + kRekeyAfter + (settings_.self.gateway < node.gateway ? 0s : 15s);
  entry.state = KeyEntry::State::in_use;
  entry.expires = now + kKeyLife;
  if (const Dial* dial = dials_.find(entry.dial); dial != nullptr && dial->listing) {
    path->set_listing(dial->listing);
    path->use_uplink_of(dial->endpoint);
  }
  return true;
}

// A neighbour of the same name at the same address has restarted. The address alone proves nothing, since anyone on the
// way can make one neighbour's frame come from another's address. Whoever else was there will fall silent by itself.
// So will another interface of the same running gateway, unless its upgrades look like that.
void Peering::remove_predecessors(const NodeInfo& node, const Address& remote, Clock::time_point now) {
  const auto matches = select_paths([&](const NodeInfo& other, const Path& path) {
    const bool has_restarted = other.gateway != node.gateway || !path.features().keeps_incarnation;
    return has_restarted && other.incarnation != node.incarnation && other.name == node.name &&
           path.endpoint().remote == remote;
  });
  for (const auto& match : matches) {
    const Incarnation old = match.first;
    while (neighbours_.contains(old)) remove_path(old, neighbours_.at(old).adjacency.paths.begin()->first, now);
  }
}

bool Peering::make_room_for_path(Incarnation incarnation, Clock::time_point now) {
  const auto neighbour = neighbours_.find(incarnation);
  if (neighbour == neighbours_.end()) return neighbours_.size() < kMaxNeighbours;
  const auto& paths = neighbour->second.adjacency.paths;
  if (paths.size() < Adjacency::kMaxPaths) return true;
  const auto dead =
      std::find_if(paths.begin(), paths.end(), [&](const auto& one) { return !one.second.is_alive(now); });
  if (dead == paths.end()) return false;
  remove_path(incarnation, dead->first, now);
  return true;
}

}  // namespace mesagate::link
