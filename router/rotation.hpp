// `balance: per-datagram`: the hosts that a flow's datagrams take turns at.
//
// Such a flow has one upstream socket, which is not connected, and sends from it to all the hosts. The router does not
// see its datagrams. It gives the flow a Rotation, which never changes, and a new one when a host dies or recovers.
// Flows share a rotation and its count of turns, so that many quiet flows are spread as evenly as one busy flow.
#pragma once

#include <span>
#include <unordered_map>
#include <vector>

#include "base/address.hpp"
#include "router/health/host_state.hpp"

namespace mesagate {

class Rotation {
 public:
  struct Member {
    friend bool operator==(const Member&, const Member&) = default;

    Address address{};
    /// With 0 the host gets no datagrams, but may still answer earlier ones.
    std::uint64_t weight = 0;
    std::shared_ptr<HostState> state{};
  };
  /// It publishes nothing, so it is relaxed.
  using TurnCounter = std::atomic<std::uint64_t>;

  /// The members must be sorted by address, and some must have a weight.
  Rotation(std::vector<Member> members, std::shared_ptr<TurnCounter> turns);

  [[nodiscard]] std::span<const Member> members() const { return members_; }
  /// Null if no member has this address.
  [[nodiscard]] const Member* find(const Address& address) const;
  /// Takes the next turns, one for each place in `chosen`, and fills that with their members. Each member's turns stand
  /// side by side, so that its datagrams can still be sent as one train. Any lane may call this.
  void take_turns(std::span<const Member*> chosen) const;
  [[nodiscard]] std::uint32_t sessions() const { return sessions_.load(std::memory_order_relaxed); }
  /// A Lease calls these. Only the first session and the last visit the hosts.
  void add_session() const;
  void remove_session() const;

 private:
  std::vector<Member> members_;
  std::vector<std::uint64_t> ends_;  // each member owns the slots from the previous member's end up to its own
  std::uint64_t stride_ = 1;
  std::shared_ptr<TurnCounter> turns_;
  mutable std::atomic<std::uint32_t> sessions_{0};
};

/// Knows the rotations that exist, in order to say how many sessions each host has through them.
class RotationCensus {
 public:
  using Counts = std::unordered_map<const HostState*, std::uint32_t>;

  void add(const std::shared_ptr<const Rotation>& rotation);
  Counts count_sessions();

 private:
  struct State {
    std::vector<std::weak_ptr<const Rotation>> rotations;
    std::size_t prune_at = 0;
  };
  Monitor<State> state_{"rotations"};
};

}  // namespace mesagate
