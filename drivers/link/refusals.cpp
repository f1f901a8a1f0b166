#include "drivers/link/refusals.hpp"

namespace mesagate::link {

void Refusals::keep(Bytes frame, const PeerEndpoint& from) {
  const Address listen = mailbox_.contents.enter()->listen;
  frame_.assign(frame.begin(), frame.end());
  packet_ = {.driver = counters.tap.driver(),
             .side = capture::Side::frames,
             .client = from.remote,
             .from = from.remote,
             .to = {from.local.is_any() ? listen.ip : from.local, listen.port},
             .payload = frame_};
}

void Refusals::refuse(DropReason reason, const Address& sender) {
  counters.received.add();
  counters.drop(reason, 1, sender, 0, [&](capture::Drop why) {
    if (!packet_) return;  // the capture has begun since
    packet_->drop = why;
    // What a true neighbour has sent may have carried any client's datagrams.
    if (reason != DropReason::unauthenticated && reason != DropReason::replayed) packet_->client.reset();
    counters.tap.write(*packet_);
  });
}

}  // namespace mesagate::link
