#include "drivers/link/peering.hpp"

#include <algorithm>

namespace mesagate::link {

void Peering::configure(Settings settings, Clock::time_point now) {
  if (settings_.self.incarnation != 0) settings.self.incarnation = settings_.self.incarnation;
  const Keyring earlier = std::exchange(settings_, std::move(settings)).keyring;
  neighbours_.configure(settings_.paths);
  neighbours_.revoke(keys_.withdraw(settings_.keyring, earlier, now), now);
  exchange_.configure(settings_.self, settings_.keyring, now);
  dials_.configure(settings_.self.incarnation, settings_.uplinks, now);
  next_round_ = now;
}

void Peering::set_peers(const PeerAddresses& peers, Clock::time_point now) {
  if (peers == dials_.peers()) return;
  dials_.set_peers(peers);
  dials_.close_unwanted_paths(now);
  next_round_ = now;
}

void Peering::redial(const std::vector<PeerEndpoint>& endpoints, Clock::time_point now) {
  for (const PeerEndpoint& endpoint : endpoints) dials_.add_former(endpoint, now);
  next_round_ = now;
}

void Peering::receive(std::span<std::uint8_t> frame, const PeerEndpoint& from, Clock::time_point now) {
  const auto header = FrameHeader::read(frame);
  if (!header || header->type == FrameType::data) {
    effects_.refuse(DropReason::unauthenticated, from.remote);
  } else if (header->type == FrameType::initiation) {
    exchange_.handle_initiation(*header, frame, from, now);
  } else if (header->type == FrameType::response) {
    exchange_.handle_response(*header, frame, from, now);
  } else {
    handle_control(*header, frame, from, now);
  }
}

void Peering::handle_control(const FrameHeader& header, std::span<std::uint8_t> frame, const PeerEndpoint& from,
                             Clock::time_point now) {
  const KeyEntry* found = keys_.find(header.key);
  if (found == nullptr) return effects_.refuse(DropReason::unauthenticated, from.remote);
  const KeyEntry& entry = *found;
  const auto opened = entry.keys->control_opener.open(header, frame);
  if (const DropReason* reason = std::get_if<DropReason>(&opened)) return effects_.refuse(*reason, from.remote);
  if (entry.state == KeyEntry::State::closed) return;
  if (entry.state == KeyEntry::State::unconfirmed && !confirm_keys(entry, from, now))
    return effects_.refuse(DropReason::link_limit, from.remote);

  WireReader in(std::get<Bytes>(opened));
  const auto kind = in.get<ControlKind>();
  if (kind == ControlKind::goodbye) return neighbours_.remove_path(entry.node.incarnation, entry.path, now);
  Adjacency& neighbour = neighbours_.at(entry.node.incarnation);
  Path& path = neighbour.paths.at(entry.path);
  if (entry.keys->control_opener.is_newest(header)) path.follow(from, kind == ControlKind::pong, now);
  if (!path.handle_control(*entry.keys, kind, in.rest(), now)) effects_.refuse(DropReason::malformed, from.remote);
  neighbours_.refresh(entry.node.incarnation, now);
  if (kind == ControlKind::routing) effects_.deliver(neighbour.id(), in.rest());
  if (kind != ControlKind::feedback) return;
  const auto feedback = ContextFeedback::decode(in.rest());
  if (!feedback) return effects_.refuse(DropReason::malformed, from.remote);
  effects_.deliver_feedback(neighbour.id(), *feedback);
}

bool Peering::confirm_keys(const KeyEntry& entry, const PeerEndpoint& from, Clock::time_point now) {
  Path* path = neighbours_.confirm(entry, from, now);
  if (path == nullptr) return false;
  path->renew_at = exchange_.renewal_time(entry.node, now);
  if (const Dial* dial = dials_.find(entry.dial); dial != nullptr && dial->listing) {
    path->set_listing(dial->listing);
    path->use_uplink_of(dial->endpoint);
  }
  return true;
}

void Peering::update_endpoint(KeyId key, const PeerEndpoint& from, Clock::time_point now) {
  const KeyEntry* entry = keys_.find(key);
  if (entry == nullptr || entry->state != KeyEntry::State::in_use) return;
  neighbours_.at(entry->node.incarnation).paths.at(entry->path).follow(from, false, now);
  neighbours_.refresh(entry->node.incarnation, now);
}

void Peering::send_routing(NeighbourId neighbour, Bytes packet) {
  if (Adjacency* found = neighbours_.find(neighbour)) found->best().send(ControlKind::routing, packet);
}

void Peering::send_feedback(KeyId key, std::span<const ContextFeedback> feedback) {
  constexpr std::size_t kPerFrame = (kControlBytes - 1) / ContextFeedback::kBytes;
  const KeyEntry* entry = keys_.find(key);
  if (entry == nullptr || entry->state != KeyEntry::State::in_use) return;
  Path& path = neighbours_.at(entry->node.incarnation).best();
  for (std::size_t sent = 0; sent < feedback.size(); sent += kPerFrame)
    path.send(ControlKind::feedback,
              ContextFeedback::encode(feedback.subspan(sent, std::min(kPerFrame, feedback.size() - sent))));
}

void Peering::send_arrival_report(KeyId key, const rate::Report& report) {
  const KeyEntry* entry = keys_.find(key);
  if (entry == nullptr || entry->state != KeyEntry::State::in_use) return;
  neighbours_.at(entry->node.incarnation).paths.at(entry->path).send_arrival_report(*entry->keys, report);
}

Clock::time_point Peering::advance(Clock::time_point now) {
  if (now >= keys_.next_withdrawal()) neighbours_.revoke(keys_.withdraw_overdue(settings_.keyring, now), now);
  if (now >= next_round_) run_round(now);
  if (keys_.empty() && dials_.all().empty() && !settings_.group) return Clock::time_point::max();
  return std::min({next_round_, keys_.next_withdrawal(), neighbours_.advance(now)});
}

void Peering::run_round(Clock::time_point now) {
  using namespace std::chrono_literals;
  next_round_ = now + std::clamp<Duration>(settings_.paths.hello, 100ms, 1s);
  neighbours_.refresh_all(now);
  dials_.close_unwanted_paths(now);
  neighbours_.expire(now);
  exchange_.run_round(settings_.group, now);
}

void Peering::disconnect_all(Clock::time_point now) {
  neighbours_.close_paths([](const Path& /*path*/) { return true; }, now);
  keys_.remove_loose();
}

LinkSnapshot Peering::suspend(Clock::time_point now) {
  LinkSnapshot snapshot{settings_.self.incarnation, exchange_.handshaker().last_serial()};
  neighbours_.suspend(snapshot, now);
  for (const KeyEntry* entry : keys_.unconfirmed()) snapshot.unconfirmed_keys.push_back(entry->snapshot());
  return snapshot;
}

void Peering::restore(const LinkSnapshot& snapshot, Clock::time_point now) {
  settings_.self.incarnation = snapshot.incarnation;
  exchange_.handshaker().continue_after(snapshot.last_serial);
  neighbours_.restore(snapshot, now);
  for (const KeysSnapshot& keys : snapshot.unconfirmed_keys) keys_.restore(keys, KeyEntry::State::unconfirmed, now);
}

}  // namespace mesagate::link
