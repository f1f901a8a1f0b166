// Shows the captures what drivers send, and what they drop. Call these only while the tap is on.
#pragma once

#include "drivers/udp/socket_entry.hpp"
#include "net/batch_reader.hpp"

namespace mesagate::capture {

/// For messages that have left by the socket, or were to. On a link they are frames.
void show_sends(TapPoint& tap, const SocketEntry& entry, bool is_link, std::span<const TxDatagram> messages,
                std::optional<Drop> drop = std::nullopt);
/// For messages whose socket has been closed.
void show_unsent(TapPoint& tap, const Egress& egress, std::span<const TxDatagram> messages, Drop drop);
/// For a datagram that is put into a link's frame, or was to be. The caller commits.
void add_link_send(TapPoint& tap, const Egress& egress, const TxDatagram& message, std::optional<Drop> drop);
/// For a train that lies in `bytes` and reaches no lane. `packet` describes each of its datagrams, but for the payload.
void show_dropped_train(TapPoint& tap, Packet packet, const ReceivedTrain& train, Bytes bytes, Drop drop);

}  // namespace mesagate::capture
