// The in-memory twin of the UDP carrier. It keeps the frames that a link sends, for a test to deliver, lose or reorder.
#pragma once

#include "drivers/link/carrier.hpp"

namespace mesagate::test {

struct MemoryCarrier final : link::Carrier {
  struct Sent {
    Blob bytes;
    link::PeerEndpoint to;
    std::uint16_t records = 0;
    std::uint8_t dscp = 0;  // of a data frame
  };

  void send_control(Bytes frame, const link::PeerEndpoint& to) override {
    sent.push_back({{frame.begin(), frame.end()}, to});
  }
  void send_probe(Bytes frame, const link::PeerEndpoint& to) override { send_control(frame, to); }
  void send_data(std::span<const link::DataFrame> frames, const link::PeerEndpoint& to, std::uint8_t dscp) override {
    ++data_calls;
    for (const link::DataFrame& frame : frames)
      sent.push_back({{frame.bytes.begin(), frame.bytes.end()}, to, frame.records, dscp});
  }
  [[nodiscard]] std::size_t overhead(const link::PeerEndpoint& /*to*/) const override { return header_bytes; }

  /// Everything sent since the last call, oldest first.
  std::vector<Sent> take() { return std::exchange(sent, {}); }

  std::size_t header_bytes = 28;  // as for UDP over IPv4
  std::vector<Sent> sent;
  int data_calls = 0;
};

}  // namespace mesagate::test
