#include "dispatcher/quic/hello_buffer.hpp"

#include "dispatcher/lane_capture.hpp"

namespace mesagate {
namespace {

Blob id_in(const std::optional<quic::LongPacket>& packet) {
  return packet ? Blob(packet->destination_id.begin(), packet->destination_id.end()) : Blob();
}

bool is_initial(const std::optional<quic::LongPacket>& packet) {
  return packet && packet->type == quic::PacketType::initial;
}

}  // namespace

void HelloBuffer::add(const Flow& flow, const Datagram& request, Clock::time_point now) {
  const std::optional<quic::LongPacket> packet = quic::read_long_packet(request.payload);
  const Connection connection{flow, is_initial(packet) ? id_in(packet) : Blob()};
  const auto entry = waiting_.insert(waiting_.end(), Entry{connection, now + kLongestWait});
  index_.emplace(connection, entry);
  waiting_bytes_ += entry->bytes();
  add_to(entry, request);
}

bool HelloBuffer::add_if_awaited(const Flow& flow, const Datagram& request) {
  const std::optional<quic::LongPacket> packet = quic::read_long_packet(request.payload);
  const Connection connection{flow, id_in(packet)};
  auto found = index_.find(connection);
  if (found == index_.end()) found = index_.lower_bound({flow, {}});
  if (found == index_.end() || found->first.first != flow) return false;
  if (is_initial(packet) && found->first != connection) {
    // Early data may have overtaken it, and is waiting for it.
    const Entries::iterator entry = found->second;
    if (!found->first.second.empty() || entry->reader.name()) return false;
    index_.erase(found);
    found = index_.emplace(entry->connection = connection, entry).first;
  }
  add_to(found->second, request);
  return true;
}

void HelloBuffer::add_to(Entries::iterator entry, const Datagram& request) {
  const bool was_waiting = !entry->reader.name();
  const std::size_t bytes_before = entry->bytes();
  entry->reader.add(request.payload);
  const std::optional<std::string>& name = entry->reader.name();
  if (name || entry->datagrams.bytes() + request.payload.size() <= kMaxFlowBytes) {
    entry->datagrams.add(request);
    ++held_datagrams_;
  } else {
    counters_.drop(DropReason::reassembly, request, request.remote);
  }
  if (!was_waiting) return;

  waiting_bytes_ += entry->bytes() - bytes_before;
  if (name) {
    name->empty() ? events_.add("quic.server_names.absent") : events_.add("quic.server_names.found");
    make_ready(entry);
  } else if (entry->datagrams.count() == 0) {
    remove(entry);
  }
  while (waiting_bytes_ > kMaxBytes) {
    events_.add("quic.server_names.incomplete");
    const Flow flow = waiting_.front().connection.first;
    capture::drop_held(counters_, DropReason::reassembly, flow, remove(waiting_.begin()).all());
  }
}

void HelloBuffer::take_ready(std::deque<Release>& releases, Clock::time_point now) {
  while (next_expiry() <= now) {
    events_.add("quic.server_names.incomplete");
    make_ready(waiting_.begin());
  }
  for (Entry& entry : ready_) {
    index_.erase(entry.connection);
    held_datagrams_ -= entry.datagrams.count();
    releases.push_back({entry.connection.first, std::move(entry.datagrams), {}, {entry.reader.name().value_or("")}});
  }
  ready_.clear();
}

std::vector<HeldRun> HelloBuffer::give_up(const std::function<bool(const Flow&)>& leaves) {
  std::vector<HeldRun> leaving;
  for (auto next = waiting_.begin(); next != waiting_.end();) {
    const auto entry = next++;
    if (leaves(entry->connection.first)) leaving.push_back({entry->connection.first.driver, remove(entry)});
  }
  return leaving;
}

void HelloBuffer::make_ready(Entries::iterator entry) {
  waiting_bytes_ -= entry->bytes();
  ready_.splice(ready_.end(), waiting_, entry);
}

HeldDatagrams HelloBuffer::remove(Entries::iterator waiting) {
  held_datagrams_ -= waiting->datagrams.count();
  waiting_bytes_ -= waiting->bytes();
  HeldDatagrams datagrams = std::move(waiting->datagrams);
  index_.erase(waiting->connection);
  waiting_.erase(waiting);
  return datagrams;
}

}  // namespace mesagate
