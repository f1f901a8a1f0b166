// Where the frames of routes with `protect` leave. It lies inside a link's transmit monitor, between the fragmenter and
// the carrier: it passes frames through the neighbour's Sender, and seals what comes out for one path or for two.
#pragma once

#include "drivers/link/fragments.hpp"
#include "drivers/link/path/adjacency.hpp"
#include "drivers/link/protect/sender.hpp"

namespace mesagate::link::protect {

class ProtectedTx {
 public:
  ProtectedTx() = default;
  ProtectedTx(const ProtectedTx&) = delete;
  ProtectedTx& operator=(const ProtectedTx&) = delete;

  /// Makes the fragmenter leave room for all that is added here, on every path that its frames will take.
  static void set_layout(Fragmenter& fragmenter, Protection protect, const TxLink& link);

  /// With `repair`, the parity that is due goes first, even if there are no frames.
  void send(std::span<const DataFrame> frames, Protection protect, std::uint8_t dscp, Sender& sender,
            const TxLink& link, Clock::time_point now);
  void send_report(const Report& report, const TxLink& link);

 private:
  /// Where an unsealed frame lies in the buffer.
  struct Place {
    std::size_t offset;
    std::size_t size;
    std::uint16_t records;
  };

  void begin();
  void append(Bytes header, Bytes body);
  void seal_and_send(const TxPath& path, Blob& buffer, std::uint8_t dscp);

  Emit append_ = [this](Bytes header, Bytes body) { append(header, body); };

  // Scratch space.
  std::uint16_t records_ = 0;  // in the payload that the Sender is about to emit
  std::vector<Place> places_;
  Blob buffer_;
  Blob second_copies_;
  std::vector<DataFrame> frames_;
};

}  // namespace mesagate::link::protect
