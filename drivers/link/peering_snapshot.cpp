// The part of Peering that stops for an upgrade, and that goes on after one.
#include "drivers/link/peering.hpp"

namespace mesagate::link {

LinkSnapshot Peering::suspend(Clock::time_point now) {
  LinkSnapshot snapshot{settings_.self.incarnation, handshaker_.last_serial(), next_neighbour_};
  for (auto& [incarnation, neighbour] : neighbours_) {
    Adjacency& adjacency = neighbour.adjacency;
    snapshot.neighbours.push_back({adjacency.id(), adjacency.node, adjacency.best_id()});
    for (auto& [id, path] : adjacency.paths) {
      path.announce_pause(now);  // This uses nonces, so it must come before the keys are recorded.
      PathSnapshot& recorded = snapshot.neighbours.back().paths.emplace_back(path.snapshot());
      for (const KeyId key : path.key_ids()) recorded.keys.push_back(snapshot_of(keys_.at(key)));
    }
  }
  for (const KeyId id : loose_keys_) {
    const KeyEntry& entry = keys_.at(id);
    if (entry.state == KeyEntry::State::unconfirmed) snapshot.unconfirmed_keys.push_back(snapshot_of(entry));
  }
  return snapshot;
}

KeysSnapshot Peering::snapshot_of(const KeyEntry& entry) {
  const SessionKeys& keys = *entry.keys;
  return {.id = keys.id(),
          .version = keys.version(),
          .sending = keys.sending.key,
          .receiving = keys.receiving.key,
          .control_sent = keys.control_sent,
          .data_sent = keys.data_sent.load(),
          .data_due = keys.data_due.load(),
          .control_window = keys.control_opener.window().snapshot(),
          .data_window = keys.data_opener.window().snapshot(),
          .node = entry.node,
          .path = entry.path,
          .endpoint = entry.endpoint,
          .expires = entry.expires,
          .initiated = entry.answered_at.has_value(),
          .credential = entry.credential,
          .identified = keys.identified};
}

void Peering::restore(const LinkSnapshot& snapshot, Clock::time_point now) {
  settings_.self.incarnation = snapshot.incarnation;
  handshaker_.continue_after(snapshot.last_serial);
  next_neighbour_ = snapshot.next_neighbour;
  for (const NeighbourSnapshot& recorded : snapshot.neighbours) {
    Neighbour neighbour{Adjacency(recorded.id, recorded.best)};
    neighbour.adjacency.node = recorded.node;
    for (const PathSnapshot& path : recorded.paths) restore_path(neighbour.adjacency, path, now);
    if (neighbour.adjacency.paths.empty()) continue;
    refresh(neighbours_.emplace(recorded.node.incarnation, std::move(neighbour)).first->second, now);
  }
  for (const KeysSnapshot& keys : snapshot.unconfirmed_keys) {
    restore_keys(keys, now);
    add_loose_keys(keys.id);
  }
}

void Peering::restore_path(Adjacency& adjacency, const PathSnapshot& recorded, Clock::time_point now) {
  Path* path = nullptr;
  for (const KeysSnapshot& keys : recorded.keys) {
    KeyEntry& entry = restore_keys(keys, now);
    entry.state = KeyEntry::State::in_use;
    if (path != nullptr) {
      path->add_keys(entry.keys);
    } else {
      path = &adjacency.paths.try_emplace(keys.path, carrier_, entry.keys, recorded.endpoint, now).first->second;
    }
  }
  if (path != nullptr) path->restore(recorded, now);
}

Peering::KeyEntry& Peering::restore_keys(const KeysSnapshot& recorded, Clock::time_point now) {
  const auto keys = std::make_shared<SessionKeys>(FrameKey{recorded.id, recorded.sending, recorded.version},
                                                  FrameKey{recorded.id, recorded.receiving, recorded.version});
  keys->identified = recorded.identified;
  keys->control_sent = recorded.control_sent;
  keys->data_sent = recorded.data_sent;
  keys->data_due = recorded.data_due;
  keys->control_opener.window().restore(recorded.control_window);
  keys->data_opener.window().restore(recorded.data_window);
  effects_.add_receive_keys(keys, recorded.node.incarnation);
  KeyEntry entry{keys, recorded.node, recorded.path, recorded.endpoint, recorded.expires};
  entry.credential = recorded.credential;
  if (recorded.initiated) entry.answered_at = now;
  return keys_.emplace(recorded.id, std::move(entry)).first->second;
}

}  // namespace mesagate::link
