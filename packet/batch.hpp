// A batch is the unit of buffering and of work: datagrams from one driver, with their bytes, in one pooled block.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>

#include "base/wire.hpp"
#include "monitor/clock.hpp"
#include "monitor/mpsc_queue.hpp"
#include "packet/ids.hpp"

namespace mesagate {

inline std::uint8_t dscp_of(std::uint8_t tos) { return tos >> 2U; }

/// A datagram that has been read, as it travels from a driver to a lane.
struct Datagram {
  enum class Kind : std::uint8_t {
    from_client,  // read from a listener
    from_host,    // read from an upstream socket
    from_link,    // the payload begins with an envelope
    // These two have no payload. They say that an upstream socket got an ICMP error about `remote`.
    host_refused,
    host_unreachable,
  };

  static constexpr std::size_t kTrailerBytes = 18;

  [[nodiscard]] bool is_icmp_error() const { return kind == Kind::host_refused || kind == Kind::host_unreachable; }

  Bytes payload{};
  Kind kind = Kind::from_client;
  std::uint8_t tos = 0;   // DSCP and ECN
  std::uint8_t hops = 0;  // how many links a datagram from a link was still allowed to cross, that one included
  // A socket's backlog keeps its copies in batches too, and needs these two of a TxDatagram.
  bool fragment = true;
  std::uint16_t counts_as = 1;
  LinkTreatment treatment{};  // how a datagram from a link has crossed it
  /// One in transit with a `latency` ends with its stamp, which is for the next link and is not the user's.
  bool has_trailer = false;
  Address remote{};
  Address local{};  // the address of ours that a client used
  // Only what comes from an upstream socket has these.
  SessionId session{};
  UpstreamId upstream{};
  /// Only what comes from a neighbour with an identity has this.
  NeighbourId identified_sender{};
};

class Batch;

/// Whoever a batch goes back to when its last user lets go of it.
class BatchOwner {
 public:
  virtual void take_back(Batch& batch) noexcept = 0;

 protected:
  ~BatchOwner() = default;
};

class Batch : public QueueLink {
 public:
  static constexpr std::size_t kBytes = kDatagramBufferBytes;
  static constexpr std::size_t kDatagrams = 128;  // the longest train that the kernel coalesces

  // Leaves the storage untouched, so that pages become resident only when traffic needs them.
  explicit Batch(std::uint32_t number_in_pool) : number(number_in_pool) {}  // NOLINT(*-member-init)

  [[nodiscard]] std::span<Datagram> datagrams() { return {slots_.data, count_}; }
  [[nodiscard]] bool has_room(std::size_t datagrams, std::size_t bytes) const {
    return count_ + datagrams <= kDatagrams && used_ + bytes <= kBytes;
  }

  /// The bytes not yet in use.
  [[nodiscard]] std::span<std::uint8_t> space() { return std::span(bytes_).subspan(used_); }

  /// Adds a datagram whose `size` bytes already stand at the start of space().
  void claim(const Datagram& description, std::size_t size) {
    std::construct_at(&slots_.data[count_++], description)->payload = space().first(size);
    used_ += size;
  }

  void clear() { count_ = used_ = 0; }

  const std::uint32_t number;
  BatchOwner* owner = nullptr;
  DriverId driver{};
  Clock::time_point started{};  // when the first datagram went in

 private:
  union Slots {
    Slots() {}                  // NOLINT(*-use-equals-default, *-member-init)
    Datagram data[kDatagrams];  // NOLINT(*-avoid-c-arrays)
  };

  std::size_t count_ = 0;
  std::size_t used_ = 0;
  Slots slots_;
  alignas(64) std::array<std::uint8_t, kBytes> bytes_;
};

struct GiveBack {
  void operator()(Batch* batch) const noexcept {
    batch->clear();
    batch->owner->take_back(*batch);
  }
};
using BatchPtr = std::unique_ptr<Batch, GiveBack>;

}  // namespace mesagate
