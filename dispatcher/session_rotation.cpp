// The part of Session that serves `balance: per-datagram`, where one leg leads to all the hosts of a rotation.
#include "dispatcher/session.hpp"

namespace mesagate {

void Session::send_in_turns(const Leg& leg, const Rotation& rotation, std::span<const Datagram> requests,
                            TxBatch& batch) const {
  std::array<const Rotation::Member*, Batch::kDatagrams> storage;  // NOLINT(*-member-init): filled as far as it is used
  const auto hosts = std::span(storage).first(requests.size());    // no run is longer than a batch
  rotation.take_turns(hosts);
  Volume volume;
  for (std::size_t index = 0; index < hosts.size(); ++index) {
    const Datagram& request = requests[index];
    batch.add(leg.egress, leg.egress.header, request.payload, tos_for(request), &hosts[index]->address, &flow_.client);
    volume.add(request.payload.size());
    const bool is_its_last = index + 1 == hosts.size() || hosts[index + 1] != hosts[index];
    if (is_its_last) hosts[index]->state->traffic.out.add(std::exchange(volume, {}));
  }
}

// The socket is not connected, so the kernel lets anyone's datagrams in.
bool Session::note_replies_to_rotation(Leg& leg, const Rotation& rotation, const Address& sender, Volume volume) {
  const Rotation::Member* host = rotation.find(sender);
  if (host == nullptr) return false;
  host->state->traffic.in.add(volume);
  // One host's reply says nothing of what was sent to the others, whose errors must stay credible.
  leg.unanswered -= static_cast<std::uint8_t>(std::min<std::uint64_t>(leg.unanswered, volume.packets));
  return true;
}

}  // namespace mesagate
