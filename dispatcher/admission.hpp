// The way into a lane. A new flow passes an ordered list of steps before the router plans it, and each step admits,
// holds or drops its datagrams. Features puts the list together, and a plain config leaves it empty.
#pragma once

#include <functional>

#include "dispatcher/held_datagrams.hpp"
#include "dispatcher/session.hpp"
#include "router/forwarding_table.hpp"

namespace mesagate {

/// Datagrams that follow each other in a batch, and belong to one flow and direction.
struct Run {
  /// Takes out the datagrams that `passes` refuses.
  void keep_if(auto passes) {
    std::size_t kept = 0;
    for (const Datagram& datagram : datagrams) {
      if (passes(datagram)) datagrams[kept++] = datagram;
    }
    datagrams = datagrams.first(kept);
  }

  std::span<Datagram> datagrams{};
  Session* session = nullptr;
  // What has come over a link has lost this envelope from the front of each payload.
  std::optional<Envelope> envelope{};
  std::size_t envelope_bytes = 0;
  /// For the flow's next session, if these requests have just retired its last.
  SessionClaim claim{};
};

/// Datagrams that a step has held. The lane forwards them in ordinary batches, which pass only the later steps.
struct Release {
  Flow flow{};
  HeldDatagrams datagrams{};
  /// Requests go to this session. Without one they get a new session, even if the flow has others.
  SessionId session{};
  Findings findings{};
};

class AdmissionStep {
 public:
  enum class Verdict : std::uint8_t { admit, hold, drop };

  virtual ~AdmissionStep() = default;

  /// Runs inside the router's monitor, so it must be quick. A step counts what it drops, and may admit only a
  /// part of the run.
  virtual Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) = 0;
};

/// A step that may answer `hold`. All of this runs outside the router's monitor.
class HoldingStep : public AdmissionStep {
 public:
  /// Copies what it keeps. It may add to the transmit queues.
  virtual void hold(const Flow& flow, const Run& requests, Clock::time_point now) = 0;
  /// Is offered the replies that have no session. Returns whether they are for a socket of its own.
  virtual bool hold_replies(const Run& replies, Clock::time_point now) = 0;
  /// Whose a reply to one of those sockets is, for captures.
  virtual std::optional<Address> client_of(const Datagram& /*reply*/) { return std::nullopt; }
  /// Is told of the ICMP errors that concern no session.
  virtual void note_icmp_errors(const Run& /*errors*/) {}
  [[nodiscard]] virtual std::size_t held_datagrams() const = 0;
  [[nodiscard]] virtual Clock::time_point next_due() const = 0;

  // Nothing waits in the transmit queues during these calls.
  /// The next datagrams that are ready. It is called after each batch and when it is due, until it gives nothing.
  virtual std::optional<Release> release(Clock::time_point now) = 0;
  /// Gives up the flows that `leaves` picks, and returns their requests as they came.
  virtual std::vector<HeldRun> give_up(const std::function<bool(const Flow&)>& /*leaves*/) { return {}; }
  /// Drops and counts whatever else it holds that would not outlive this binary.
  virtual void drop_held() {}

  // These are called only for a session whose payloads are inspected.
  /// Returns the one of the flow's sessions that all these requests belong to. With null they take the way in again.
  virtual Session* choose_session(const Run& requests) { return requests.session; }
  /// May take out replies that must not reach the client, and counts those as dropped.
  virtual void inspect_replies(Run& /*replies*/, Clock::time_point /*now*/) {}
};

}  // namespace mesagate
