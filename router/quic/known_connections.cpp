#include "router/quic/known_connections.hpp"

namespace mesagate {

KnownConnections::Handle KnownConnections::add(KnownConnection connection) {
  constexpr std::size_t kShortestId = 4;
  if (connection.id.size() < kShortestId || connection.id.size() > quic::kMaxIdBytes) return nullptr;
  auto table = table_.enter();
  const auto [entry, is_new] = table->by_id.try_emplace(connection.id);
  if (is_new) ++table->count_by_length.at(connection.id.size());
  if (Handle known = entry->second.lock()) return known;
  const auto forget_and_delete = [this](const KnownConnection* ended) {
    const std::unique_ptr<const KnownConnection> owner(ended);
    forget(ended->id);
  };
  Handle added(new KnownConnection(std::move(connection)), forget_and_delete);
  entry->second = added;
  return added;
}

KnownConnections::Handle KnownConnections::find(Bytes bytes) {
  auto table = table_.enter();
  for (std::size_t length = std::min(bytes.size(), quic::kMaxIdBytes); length > 0; --length) {
    if (table->count_by_length.at(length) == 0) continue;
    const auto found = table->by_id.find(bytes.first(length));
    if (found != table->by_id.end()) return found->second.lock();
  }
  return nullptr;
}

// Another lane may have added the same id again since the last handle went.
void KnownConnections::forget(const Blob& id) {
  auto table = table_.enter();
  const auto found = table->by_id.find(id);
  if (found == table->by_id.end() || !found->second.expired()) return;
  table->by_id.erase(found);
  --table->count_by_length.at(id.size());
}

}  // namespace mesagate
