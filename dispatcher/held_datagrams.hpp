// Datagrams that a lane cannot forward yet.
#pragma once

#include <vector>

#include "packet/batch.hpp"

namespace mesagate {

/// Copies of datagrams, which outlive the batches that they came in.
class HeldDatagrams {
 public:
  HeldDatagrams() = default;
  HeldDatagrams(HeldDatagrams&&) = default;  // a copy would point to the payloads of the original
  HeldDatagrams& operator=(HeldDatagrams&&) = default;

  /// A datagram that has lost `envelope_bytes` from the front of its payload gets them back.
  void add(const Datagram& datagram, std::size_t envelope_bytes = 0) {
    const Bytes whole(datagram.payload.data() - envelope_bytes, datagram.payload.size() + envelope_bytes);
    const Blob& payload = payloads_.emplace_back(whole.begin(), whole.end());
    datagrams_.emplace_back(datagram).payload = payload;
    bytes_ += sizeof datagram + sizeof(Blob) + payload.size();
  }

  [[nodiscard]] std::span<Datagram> all() { return datagrams_; }
  [[nodiscard]] std::span<const Datagram> all() const { return datagrams_; }
  [[nodiscard]] std::size_t count() const { return datagrams_.size(); }
  /// The memory that they take.
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

 private:
  std::vector<Blob> payloads_;
  std::vector<Datagram> datagrams_;
  std::size_t bytes_ = 0;
};

/// Datagrams of one flow and direction, as a driver delivered them. They can be given to another lane.
struct HeldRun {
  DriverId driver{};
  HeldDatagrams datagrams{};
};

}  // namespace mesagate
