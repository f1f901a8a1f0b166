// Which sources hold most sessions, in all lanes together. Those give way first when room runs short.
//
// A source stands out if it holds over a quarter of all sessions, or if the sources that hold over a thirty-second each
// have three quarters between them. Below that, nobody is treated differently. Forged sources hold one session each, so
// a flood could otherwise end the sessions of any address that has a few players behind it.
#pragma once

#include <set>
#include <unordered_map>

#include "router/plan.hpp"

namespace mesagate {

/// A secret hash of an IPv4 address, an IPv6 /64, or what the route's `source_bits` makes a source.
enum class SourceId : std::uint64_t {};

class SourceRanking {
 public:
  /// A source that has no more sessions than this never stands out.
  static constexpr std::uint32_t kFewSessions = 8;

  /// While it lives, a lane's condition is notified whenever another lane asks for something.
  class Watch {
   public:
    Watch(SourceRanking& ranking, NakedCondition& asked) : ranking_(ranking), asked_(asked) {
      ranking_.state_.enter()->lanes.push_back(&asked_);
    }
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { std::erase(ranking_.state_.enter()->lanes, &asked_); }

   private:
    SourceRanking& ranking_;
    NakedCondition& asked_;
  };

  [[nodiscard]] SourceId source_of(const Flow& flow, const RoutePolicy& policy) const;
  void add(SourceId source) { change(source, true); }
  void remove(SourceId source) { change(source, false); }
  std::uint32_t sessions_of(SourceId source);
  /// The source that holds most, and then those that hold nearly as many. It is empty unless the first stands out.
  std::vector<SourceId> largest(std::uint64_t all_sessions);

  // A lane can count and end only its own sessions.
  /// Wakes the lanes, at most once a second, so that idle ones count their sessions too.
  void ask_for_counts(Clock::time_point now);
  /// Wakes the lanes, so that they end sessions of the largest sources.
  void ask_for_room();
  /// How often that has been asked.
  [[nodiscard]] std::uint64_t requests_for_room() const { return requests_for_room_.load(std::memory_order_relaxed); }

 private:
  struct State {
    std::unordered_map<SourceId, std::uint32_t> counts;
    std::set<std::pair<std::uint32_t, SourceId>, std::greater<>> ranks;  // of those with kFewSessions or more
    std::vector<NakedCondition*> lanes;
  };

  void change(SourceId source, bool adds);
  void wake_lanes();

  Hasher hasher_ = Hasher::secret();
  Monitor<State> state_{"source ranking"};
  // These publish nothing, so they are relaxed.
  std::atomic<Clock::time_point> counts_asked_at_{};
  std::atomic<std::uint64_t> requests_for_room_{0};
};

}  // namespace mesagate
