// The receiving side of `protect`, for one neighbour. It delivers each payload the first time that it arrives, and
// rebuilds lost originals as soon as enough of their block is there. Nothing waits, so a rebuilt payload comes late.
//
// Whatever the neighbour sends, it keeps only the latest 256 frames, and works on at most one block for each.
#pragma once

#include "drivers/link/protect/series.hpp"
#include "drivers/link/snapshot.hpp"

namespace mesagate::link::protect {

class Receiver {
 public:
  static constexpr std::size_t kKeptFrames = 256;

  class Effects {
   public:
    /// The payload lasts until this returns. It came in a frame of this kind, so with `parity` it was rebuilt.
    virtual void deliver(Bytes payload, Kind kind) = 0;
    /// For the neighbour's sender.
    virtual void send_report(const Report& report) = 0;
    /// From the neighbour, for our own sender.
    virtual void hear_report(const Report& report) = 0;

   protected:
    ~Effects() = default;
  };

  /// Takes the plain text of a frame. False if it makes no sense, or does not agree with the rest of its block.
  bool receive(Bytes text, Clock::time_point now, Effects& effects);

  /// For an upgrade, so that the next binary delivers nothing again. The kept frames are not carried over.
  [[nodiscard]] ProtectSnapshot snapshot() const { return {copies_.snapshot(), originals_.snapshot()}; }
  void restore(const ProtectSnapshot& snapshot) {
    copies_.restore(snapshot.copies);
    originals_.restore(snapshot.originals);
  }

 private:
  struct Kept {
    SeriesHeader header;
    Blob symbol;
  };

  Kept& slot_of(std::uint64_t number) { return kept_[number % kKeptFrames]; }
  Kept* find(std::uint64_t number, Kind kind);
  /// Whether a newer frame has this number's slot.
  bool is_displaced(std::uint64_t number);
  /// False if the frame is too late to be kept.
  bool keep(const SeriesHeader& header, Bytes body);
  const Kept* parity_that_covers(std::uint64_t original);
  bool repair(const Kept& parity, Effects& effects);
  void find_parity(const SeriesHeader& header, std::size_t size);
  bool deliver_rebuilt(std::uint64_t block, Effects& effects);

  DuplicateFilter copies_;
  DuplicateFilter originals_;  // and parity
  LossCounter losses_;
  std::vector<Kept> kept_;  // by number; empty until `repair` is used
  std::uint64_t last_parity_ = 0;

  // Scratch space.
  std::vector<ReedSolomon::Symbol> present_;
  std::vector<ReedSolomon::Symbol> missing_;
  std::vector<ReedSolomon::Symbol> parity_;
  ReedSolomon code_;
};

}  // namespace mesagate::link::protect
