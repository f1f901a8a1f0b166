// The sending side of `protect: retransmit`, towards one neighbour. It numbers frames, keeps them until they are
// acknowledged or too late, and sends them again when an acknowledgement shows them lost.
//
// Only the receiver's requests cause retransmissions, so a dead path gets nothing but probes. A probe follows when the
// frames stop, and tells the receiver of the last ones. It also names the frames that have been given up.
#pragma once

#include <deque>
#include <functional>
#include <map>

#include "drivers/link/retransmit/allowance.hpp"
#include "drivers/link/retransmit/format.hpp"
#include "drivers/link/retransmit/round_trip.hpp"
#include "drivers/link/snapshot.hpp"

namespace mesagate::link::retransmit {

/// The frame's body lasts until this returns.
using Emit = std::function<void(const Frame& frame)>;

class Sender {
 public:
  // At either bound, a new frame displaces the oldest of its series.
  static constexpr std::size_t kMaxBytes = 16U << 20U;
  static constexpr std::size_t kMaxInterfaceBytes = 64U << 20U;
  /// No frame is kept for longer than this, and none is remembered for longer after its deadline.
  static constexpr std::chrono::seconds kLongest{10};

  /// `interface_bytes` is what all senders of the interface keep. `random` decides where the numbers begin.
  Sender(std::size_t& interface_bytes, std::uint64_t random) : interface_bytes_(interface_bytes), random_(random) {}
  Sender(const Sender&) = delete;
  Sender& operator=(const Sender&) = delete;
  ~Sender() { interface_bytes_ -= bytes_; }

  /// Returns the header for the original. `contents` is what the receiver is told if the frame is given up.
  Header add(Bytes body, GivenUp contents, std::uint8_t dscp, Clock::time_point deadline, Clock::time_point now);
  /// Retransmissions stop once they have taken `room` bytes. The next acknowledgement brings the rest.
  void hear(const Frame& acknowledgement, std::size_t room, Clock::time_point now, const Emit& emit);
  /// Forgets what it knew of the old path, and probes the new one.
  void note_new_path();

  void advance(Clock::time_point now, const Emit& emit);
  [[nodiscard]] Clock::time_point next_due() const;
  [[nodiscard]] std::size_t kept_bytes() const { return bytes_; }

  /// For an upgrade. What is restored is probed for at once.
  [[nodiscard]] std::vector<KeptFrameSnapshot> snapshot() const;
  void restore(const std::vector<KeptFrameSnapshot>& frames);

 private:
  struct Kept {
    Blob body;  // empty once it is done or too late
    GivenUp contents;
    Clock::time_point first_sent;
    Clock::time_point last_tried;
    Clock::time_point deadline;
    bool is_done = false;
    std::uint8_t copies_owed = 0;  // of the latest try
    std::uint8_t notices = 0;      // how often the receiver was told that it is given up
  };
  struct Series {
    Kept& at(std::uint64_t number) { return kept[number - oldest]; }
    [[nodiscard]] std::uint64_t newest() const { return oldest + kept.size() - 1; }
    /// For a frame that the latest acknowledgement lacks.
    [[nodiscard]] bool is_lost(const Kept& frame, Clock::time_point now) const {
      return now - frame.last_tried >= round_trip.time_to_know();
    }
    [[nodiscard]] bool can_arrive(const Kept& frame, Clock::time_point now) const {
      return !frame.body.empty() && now + round_trip.one_way() <= frame.deadline;
    }
    [[nodiscard]] Header header(Kind kind, std::uint64_t number, Clock::time_point now) const;
    void schedule_probe(Clock::time_point now);

    std::uint64_t oldest = 0;
    std::deque<Kept> kept;
    RoundTrip round_trip;
    unsigned probes = 0;  // since the last frame with a body
    Clock::time_point probe_due{};
    Clock::time_point heard_at{};
  };

  void give_up(Series& series, std::uint64_t last, Clock::time_point now, const Emit& emit);
  void resend(Series& series, std::uint64_t number, std::size_t& room, Clock::time_point now, const Emit& emit);
  void sweep(Series& series, Clock::time_point now);
  void drop_body(Kept& kept);
  void drop_oldest(Series& series);

  std::size_t& interface_bytes_;
  std::size_t bytes_ = 0;
  std::uint64_t random_;
  std::map<std::uint8_t, Series> series_;  // by DSCP
  Allowance allowance_;
  Clock::time_point sweep_due_{};
};

}  // namespace mesagate::link::retransmit
