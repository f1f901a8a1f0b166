#include "drivers/link/path/tx_path.hpp"

namespace mesagate::link {
namespace {

void note_departure(const TxPath& path, std::span<const DataFrame> frames, std::uint8_t dscp) {
  const std::uint64_t first = path.keys->data_sent.load(std::memory_order_relaxed) - frames.size();
  rate::Departures::Batch batch{path.keys->id(), first, frames.size(), 0, dscp};
  for (const DataFrame& frame : frames) batch.bytes += frame.bytes.size();
  path.departures->enter()->note(batch, Clock::now());
}

}  // namespace

void TxPath::seal_and_send(std::span<const DataFrame> frames, std::uint8_t dscp) const {
  for (const DataFrame& frame : frames) keys->seal_data(frame.bytes);
  if (frames.empty()) return;
  for_each_limit([&](BandwidthLimit& limit) {
    std::size_t bytes = frames.size() * (kEthernetHeaderBytes + carrier->overhead(endpoint));
    for (const DataFrame& frame : frames) bytes += frame.bytes.size();
    limit.charge(bytes);
  });
  if (departures) note_departure(*this, frames, dscp);
  carrier->send_data(frames, endpoint, dscp);
}

std::uint64_t TxPath::bits_per_second() const {
  std::uint64_t lowest = 0;
  for_each_limit([&](const BandwidthLimit& limit) {
    const std::uint64_t rate = limit.bits_per_second.load(std::memory_order_relaxed);
    if (lowest == 0 || rate < lowest) lowest = rate;
  });
  return lowest;
}

Duration TxPath::debt(Clock::time_point now) const {
  Duration most{};
  for_each_limit([&](BandwidthLimit& limit) { most = std::max(most, limit.debt(now)); });
  return most;
}

}  // namespace mesagate::link
