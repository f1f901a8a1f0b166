// The connection ids that one end of a session has been seen to use. The one that was used last comes first.
#pragma once

#include <algorithm>

#include "router/quic/known_connections.hpp"

namespace mesagate {

class ConnectionIds {
 public:
  /// Beyond this, the id that has gone unused for longest is forgotten.
  static constexpr std::size_t kMost = 64;
  /// A client can make up ids at little cost, so only this many of those stay known to all lanes.
  static constexpr std::size_t kMostShared = 8;

  struct Entry {
    Blob id;
    KnownConnections::Handle shared{};  // keeps the id known to all lanes
  };

  /// `bytes` begin with the id, since a short header does not say how long that is.
  [[nodiscard]] bool has(Bytes bytes) const { return find(entries_, bytes) != entries_.end(); }
  /// The same, but it also counts as a use.
  bool use(Bytes bytes) {
    const auto found = find(entries_, bytes);
    if (found == entries_.end()) return false;
    std::rotate(entries_.begin(), found, found + 1);
    return true;
  }
  /// An empty id tells no connection from another, and is left out.
  void add(Bytes id, KnownConnections::Handle shared = {}) {
    if (id.empty()) return;
    if (entries_.size() == kMost) entries_.pop_back();
    entries_.insert(entries_.begin(), {Blob(id.begin(), id.end()), std::move(shared)});
    for (Entry& older : std::span(entries_).subspan(std::min(kMostShared, entries_.size()))) {
      if (older.shared && !older.shared->is_from_host) older.shared.reset();
    }
  }
  [[nodiscard]] std::span<const Entry> all() const { return entries_; }

 private:
  static auto find(auto& entries, Bytes bytes) -> decltype(entries.begin()) {
    return std::find_if(entries.begin(), entries.end(),
                        [&](const Entry& one) { return text_of(bytes).starts_with(text_of(one.id)); });
  }

  std::vector<Entry> entries_;
};

}  // namespace mesagate
