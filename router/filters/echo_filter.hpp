// The filter against loops between relays.
#pragma once

#include "router/filters/recent_table.hpp"
#include "router/filters/relay_map.hpp"

namespace mesagate {

/// Keeps relays between groups from repeating each other. The same bytes form one episode until they have not passed
/// for half a second. Its first sender may repeat them at will, as a constant-rate stream does with its padding. It is
/// limited only once the bytes have also come from another segment, for then it may be a relay whose copy has overtaken
/// the original.
///
/// From anyone else they are an echo if answers go to the group, as in mDNS: the first copy has served all. But where
/// each sender needs an answer of its own, as in SSDP, two phones look just like a phone and another relay. So each
/// further sender passes a few times, which is enough for a phone and ends any loop.
///
/// Transparent relays that each relay one way see nothing but a first sender, even in a ring. But one of them sends to
/// the segment that the bytes began on, and has overheard them there. If that one is another program, the ring shows
/// only in that its sender says nothing new, whereas a stream does so many times a second.
class EchoFilter {
 public:
  static constexpr std::chrono::milliseconds kMemory{500};
  /// A ring of transparent relays gets only one chance to be noticed, so its first lap may take this long.
  static constexpr std::chrono::seconds kOverheardMemory{5};
  static constexpr int kRepeats = 32;        // how often a first sender that is limited passes within kMemory
  static constexpr int kOthersRepeats = 4;   // how often each further sender may pass them in an episode
  static constexpr int kLongestBurst = 256;  // how far a first sender may be ahead of its copies on a target segment

  void configure(RelayMap relays);

  bool admits(const Flow& flow, bool needs_own_answer, Bytes payload, Clock::time_point now);
  /// For datagrams that no route takes.
  void overhear(const Flow& flow, std::span<const Datagram> datagrams, Clock::time_point now);

 private:
  struct Episode {
    std::uint64_t key = 0;
    Clock::time_point until{};
    Clock::time_point began{};
    std::uint64_t first_sender = 0;
    std::uint64_t first_segment = 0;
    Clock::time_point counted_until{};
    int repeats = 0;
    Clock::time_point limited_until{};
    std::int64_t overheard = 0;  // from others than the first sender
    std::int64_t passes = 0;     // since the first of those
  };
  struct OtherSender {
    std::uint64_t key = 0;
    Clock::time_point until{};
    std::uint16_t port = 0;
    int repeats = 0;
  };
  struct Origin {
    std::uint64_t key = 0;
    Clock::time_point until{};
    std::uint64_t segment = 0;  // where the bytes were first seen from this address and port
    std::int64_t passes = 0;
    std::int64_t copies = 0;  // how often they were seen on other segments
  };
  /// An address that is taken for a relay, or a sender that has said something new.
  struct Mark {
    std::uint64_t key = 0;
    Clock::time_point until{};
  };

  struct Tables {
    RelayMap map;
    RecentTable<Episode, 16384> episodes;
    RecentTable<OtherSender, 4096> others;
    RecentTable<Origin, 4096> origins;
    RecentTable<Mark, 256> relays;
    RecentTable<Mark, 4096> streams;
  };

  static Episode& episode_of(Tables& tables, const Flow& flow, std::uint64_t key, std::uint64_t sender,
                             Clock::time_point now);
  static bool only_repeats(Tables& tables, std::uint64_t sender, const Episode& episode, Clock::time_point now);
  Origin& origin_of(Tables& tables, const Flow& flow, std::uint64_t bytes, Clock::time_point now) const;
  bool comes_back(Tables& tables, const Flow& flow, std::uint64_t bytes, Clock::time_point now) const;
  bool admits_other(Tables& tables, const Flow& flow, const Episode& episode, Clock::time_point now) const;

  Hasher hasher_ = Hasher::secret();
  Monitor<Tables> tables_{"echo filter"};
};

}  // namespace mesagate
