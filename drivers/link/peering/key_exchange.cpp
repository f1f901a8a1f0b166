#include "drivers/link/peering/key_exchange.hpp"

#include "drivers/link/v1/single_path.hpp"

namespace mesagate::link {
namespace {

using namespace std::chrono_literals;

constexpr auto kRekeyAfter = 120s;
// Every renewal pushes out an older key, so one must have had time to finish before the next begins.
constexpr auto kRenewalSpacing = 2s;
// Both ends of a LAN propose this path, so calling each other at once gives them one.
constexpr PathId kDiscoveredPath{1};

}  // namespace

// Names travel in handshakes, so a new name needs new keys. Paths also move to the preferred credential at once, so
// that the reload which removes the old one finds nothing under it.
void KeyExchange::configure(const NodeInfo& self, const Keyring& keyring, Clock::time_point now) {
  const bool is_renamed = !handshaker_.self().name.empty() && handshaker_.self().name != self.name;
  handshaker_.configure(self, keyring);
  refused_keys_.forget_trusted(keyring);
  neighbours_.for_each_path([&](const NodeInfo& node, PathId /*id*/, Path& path) {
    const CredentialPtr preferred = keyring.for_gateway(node.name);
    if (is_renamed || (preferred && keys_.at(path.keys().id()).credential != preferred->id)) path.renew_at = now;
  });
}

void KeyExchange::run_round(const std::optional<Address>& group, Clock::time_point now) {
  const Keyring& keyring = handshaker_.keyring();
  handshaker_.expire(now);
  for (const KeyEntry* entry : keys_.unconfirmed()) {
    if (entry->answered_at) carrier_.send_control(entry->keys->seal_control(ControlKind::ping), entry->endpoint);
  }
  neighbours_.for_each_path([&](const NodeInfo& node, PathId id, Path& path) {
    if (now < path.renew_at) return;
    path.renew_at = now + kRenewalSpacing;
    if (const CredentialPtr credential = keyring.for_gateway(node.name))
      carrier_.send_control(handshaker_.initiate(credential, HandshakeKind::renewal, id, "", now), path.endpoint());
  });
  dials_.dial_peers(now, [&](const std::string& label, const Dial& dial) {
    // A reload gives us the new keys a moment before the new peers, so a peer may have none.
    if (const CredentialPtr credential = keyring.for_address(dial.listing ? dial.listing->peer : ""))
      carrier_.send_control(handshaker_.initiate(credential, HandshakeKind::dial, dial.proposed_path, label, now),
                            dial.endpoint);
  });
  if (group)
    carrier_.send_control(
        handshaker_.initiate(keyring.all().front(), HandshakeKind::discovery, kDiscoveredPath, "", now), {*group});
}

// One side renews first, so that the two seldom cross.
Clock::time_point KeyExchange::renewal_time(const NodeInfo& node, Clock::time_point now) const {
  return now + kRekeyAfter + (handshaker_.self().gateway < node.gateway ? 0s : 15s);
}

void KeyExchange::handle_initiation(const FrameHeader& header, Bytes frame, const PeerEndpoint& from,
                                    Clock::time_point now) {
  auto read = handshaker_.read_initiation(header, frame, now);
  if (const auto* refused = std::get_if<RefusedKey>(&read)) return refuse_key(*refused, from.remote, now);
  if (const DropReason* reason = std::get_if<DropReason>(&read)) return effects_.refuse(*reason, from.remote);
  auto& initiation = std::get<Handshaker::Initiation>(read);
  const NodeInfo& node = initiation.sender;
  if (node.gateway == handshaker_.self().gateway) {
    // The dialling goes on, because anyone can send our own frame back.
    const std::string* label = handshaker_.label_of(header.key);
    if (Dial* dial = label != nullptr ? dials_.find(*label) : nullptr)
      dial->is_self_until = now + 2 * Dials::kSlowSpacing;
    return;
  }
  if (initiation.kind == HandshakeKind::renewal && !neighbours_.contains(node.incarnation)) return;
  if (initiation.kind == HandshakeKind::discovery && neighbours_.is_alive(node.incarnation, now)) return;

  initiation.path = agree_on_path(initiation, from);
  const auto response = handshaker_.respond(std::move(initiation));
  if (!response) return effects_.refuse(DropReason::malformed, from.remote);
  if (add_keys(response->first, from, now) != nullptr) carrier_.send_control(response->second, from);
}

// One pair of addresses should be one path, even if both ends dial it. If they do so at the same moment, neither has a
// path yet, and both pick the lower of the two proposals.
PathId KeyExchange::agree_on_path(const Handshaker::Initiation& initiation, const PeerEndpoint& from) {
  const Incarnation incarnation = initiation.sender.incarnation;
  if (!LinkFeatures::of(initiation.version).several_paths ||
      neighbours_.find_path(incarnation, initiation.path) != nullptr)
    return initiation.path;
  const auto is_same = [&](const PeerEndpoint& ours) {
    return ours.remote == from.remote && (ours.local == from.local || ours.local.is_any());
  };
  if (neighbours_.contains(incarnation)) {
    for (const auto& [id, path] : neighbours_.at(incarnation).paths) {
      if (is_same(path.endpoint())) return id;
    }
  }
  for (const auto& [label, dial] : dials_.all()) {
    const auto leads_elsewhere = [&, ours = dial.proposed_path](const KeyEntry& entry) {
      return entry.node.incarnation == incarnation && entry.path == ours && !is_same(entry.endpoint);
    };
    if (is_same(dial.endpoint) && keys_.select(leads_elsewhere).empty())
      return std::min(initiation.path, dial.proposed_path);
  }
  return initiation.path;
}

void KeyExchange::handle_response(const FrameHeader& header, Bytes frame, const PeerEndpoint& from,
                                  Clock::time_point now) {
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
  }
  if (is_superfluous(completion, dial, now)) return;

  const Path* path = neighbours_.find_path(link_keys.node.incarnation, link_keys.path);
  PeerEndpoint endpoint = path != nullptr ? path->endpoint() : from;
  if (dial != nullptr) endpoint = dial->endpoint;
  endpoint = endpoint.pinned ? PeerEndpoint{from.remote, endpoint.local, true} : from;
  if (KeyEntry* entry = add_keys(link_keys, endpoint, now)) {
    entry->answered_at = now;
    entry->dial = completion.label;
    carrier_.send_control(entry->keys->seal_control(ControlKind::ping), endpoint);
  }
}

bool KeyExchange::is_superfluous(const Handshaker::Completion& completion, const Dial* dial,
                                 Clock::time_point now) const {
  const LinkKeys& fresh = completion.link_keys;
  if (dial != nullptr && !LinkFeatures::of(fresh.sending.version).several_paths &&
      neighbours_.contains(fresh.node.incarnation) &&
      !v1::may_move(neighbours_.at(fresh.node.incarnation).best(), dial->listing, now))
    return true;
  // On a long path, several attempts are under way before the first is answered. Only that one counts.
  const auto is_answered = [&](const KeyEntry& entry) {
    return entry.node.incarnation == fresh.node.incarnation && entry.path == fresh.path &&
           entry.answered_at > completion.started;
  };
  return !keys_.select(is_answered).empty();
}

KeyEntry* KeyExchange::add_keys(const LinkKeys& link_keys, const PeerEndpoint& from, Clock::time_point now) {
  if (neighbours_.is_full() && !neighbours_.contains(link_keys.node.incarnation)) {
    effects_.refuse(DropReason::link_limit, from.remote);
    return nullptr;
  }
  return keys_.add_unconfirmed(link_keys, !handshaker_.keyring().identities().empty(), from, now);
}

void KeyExchange::refuse_key(RefusedKey refused, const Address& sender, Clock::time_point now) {
  refused.address = sender;
  refused.last_seen = now;
  effects_.refuse(DropReason::unauthenticated, sender);
  if (refused_keys_.note(refused)) effects_.note_refused_key(refused);
}

}  // namespace mesagate::link
