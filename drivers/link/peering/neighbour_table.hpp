// The neighbours of one interface, and their paths. A path comes with its first confirmed keys, and a neighbour goes
// with its last path. The driver is told of every change.
#pragma once

#include <set>

#include <functional>

#include "drivers/link/peering/key_table.hpp"

namespace mesagate::link {

class NeighbourTable {
 public:
  static constexpr std::size_t kMaxNeighbours = 256;
  /// With identities, one gateway has at most so many: one for each of its interfaces and recent restarts.
  static constexpr std::size_t kMaxNeighboursPerName = 8;
  /// Frames under the older ones may still be on their way.
  static constexpr std::size_t kKeysPerPath = 4;

  /// Neighbours are numbered from `first`.
  NeighbourTable(PeeringEffects& effects, Carrier& carrier, KeyTable& keys, NeighbourId first)
      : effects_(effects), carrier_(carrier), keys_(keys), next_id_(first) {}

  void configure(const PathSettings& settings);

  /// Takes unconfirmed keys into use on their path, which may be new. Null if there is no room for it.
  Path* confirm(const KeyEntry& entry, const PeerEndpoint& from, Clock::time_point now);
  /// Call after anything has happened to a neighbour. It tells the driver what has come of it.
  void refresh(Incarnation incarnation, Clock::time_point now);
  void refresh_all(Clock::time_point now);
  /// Lets the paths do what is due, and returns when to call again.
  Clock::time_point advance(Clock::time_point now);

  void remove_path(Incarnation incarnation, PathId id, Clock::time_point now);
  /// Says goodbye on the paths for which `predicate` holds, and removes them.
  void close_paths(const std::function<bool(const Path&)>& predicate, Clock::time_point now);
  /// Removes the keys whose time is up, and the paths that are left without keys or have long been silent.
  void expire(Clock::time_point now);
  /// Removes these keys, whose ids must ascend, and closes the paths that send under them.
  void revoke(const std::vector<KeyId>& ids, Clock::time_point now);
  /// The neighbours that revoke() has removed since the last call.
  std::vector<NeighbourId> take_revoked() { return std::exchange(revoked_, {}); }

  /// Warns the neighbours of a pause, and records them with their paths and keys.
  void suspend(LinkSnapshot& snapshot, Clock::time_point now);
  void restore(const LinkSnapshot& snapshot, Clock::time_point now);

  Adjacency& at(Incarnation incarnation) { return entries_.at(incarnation).adjacency; }
  Adjacency* find(NeighbourId id);
  Path* find_path(Incarnation incarnation, PathId id);
  [[nodiscard]] bool contains(Incarnation incarnation) const { return entries_.contains(incarnation); }
  [[nodiscard]] bool is_full() const { return entries_.size() >= kMaxNeighbours; }
  [[nodiscard]] bool is_alive(Incarnation incarnation, Clock::time_point now) const;
  [[nodiscard]] std::vector<NeighbourInfo> list() const;
  /// Calls `visit(node, id, path)`, which must not add or remove a path.
  template <class Visitor>
  void for_each_path(Visitor visit) {
    for (auto& [incarnation, entry] : entries_) {
      for (auto& [id, path] : entry.adjacency.paths) visit(entry.adjacency.node, id, path);
    }
  }

 private:
  /// A neighbour, and what the driver was last told about it.
  struct Entry {
    Adjacency adjacency;
    std::optional<TxLink> tx{};
    std::tuple<std::string, Address, std::optional<Cost>, bool, PathId, Version> summary{};
    Clock::time_point due{};  // its place in the agenda
  };

  std::vector<std::pair<Incarnation, PathId>> select_paths(const std::function<bool(const Path&)>& predicate);
  void remove_predecessors(const NodeInfo& node, const Address& remote, Clock::time_point now);
  bool make_room_for_path(const KeyEntry& entry, Clock::time_point now);
  Path& add_keys(Adjacency& adjacency, const KeyEntry& entry, const PeerEndpoint& endpoint, Clock::time_point now);
  void schedule(Incarnation incarnation, Entry& neighbour);
  void remove_keys(KeyId id);
  void share_lines(Clock::time_point now);
  void close_path(Incarnation incarnation, PathId id, Clock::time_point now);

  PeeringEffects& effects_;
  Carrier& carrier_;
  KeyTable& keys_;
  PathSettings settings_;
  std::map<Incarnation, Entry> entries_;
  // These two spare a hub a walk through all its neighbours for each frame. refresh() fills them.
  std::set<std::pair<Clock::time_point, Incarnation>> agenda_;
  std::map<NeighbourId, Incarnation> incarnations_;
  NeighbourId next_id_;
  std::vector<NeighbourId> revoked_;
  Clock::time_point shared_at_{};
  Clock::time_point next_sharing_{};
};

}  // namespace mesagate::link
