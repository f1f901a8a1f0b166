// The step on the way in that routes QUIC by connection. Flows of other routes are admitted at once.
//
// A packet that opens a connection waits for its server name, if its route depends on that. A packet that carries on a
// connection from a new address goes to the host that has it, which is found by a known connection id, by a server id,
// or else by a search. Either way it joins the flow's session for that route or host, or gets a new one.
#pragma once

#include <deque>

#include "dispatcher/quic/hello_buffer.hpp"
#include "dispatcher/quic/quic_sessions.hpp"

namespace mesagate {

class QuicRouting final : public HoldingStep {
 public:
  /// Beyond this, a connection that needs a further session is dropped. It also bounds the copies of one packet.
  static constexpr std::size_t kMostSessionsOfFlow = 32;

  explicit QuicRouting(const LaneParts& lane) : lane_(lane) {}

  SessionObserver& observer() { return sessions_; }

  Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) override;
  void hold(const Flow& flow, const Run& requests, Clock::time_point now) override;
  bool hold_replies(const Run& replies, Clock::time_point now) override {
    return searches_.take_replies(replies.datagrams, now);
  }
  std::optional<Address> client_of(const Datagram& reply) override { return searches_.client_of(reply); }
  [[nodiscard]] std::size_t held_datagrams() const override {
    return hellos_.held_datagrams() + searches_.held_datagrams();
  }
  [[nodiscard]] Clock::time_point next_due() const override {
    return std::min(hellos_.next_expiry(), searches_.next_expiry());
  }
  std::optional<Release> release(Clock::time_point now) override;
  /// The searches of those flows end.
  std::vector<HeldRun> give_up(const std::function<bool(const Flow&)>& leaves) override;
  Session* choose_session(const Run& requests) override;
  void inspect_replies(Run& replies, Clock::time_point now) override { sessions_.inspect_replies(replies, now); }

 private:
  /// One datagram of a run that is being held.
  struct Request {
    const Flow& flow;
    const Run& run;
    const Datagram& datagram;
    Clock::time_point now;
    std::optional<quic::LongPacket> packet = quic::read_long_packet(datagram.payload);
  };

  void route(const Request& request);
  void route_to_sessions(const Request& request, std::span<Session* const> sessions);
  void route_first_packet(const Request& request);
  [[nodiscard]] KnownConnections::Handle known_connection_of(const Flow& flow, Bytes datagram, bool has_session) const;
  /// Each returns whether it has dealt with the request.
  bool follow_known_id(const Request& request, bool has_session);
  bool find_host(const Request& request, QuicChoices choices);
  /// Adds the request to the flow's release for this session or these findings. Returns whether it is the first there.
  bool make_ready(const Request& request, SessionId session, Findings findings = {});
  /// Finds the session that the release is to join. False if it can have none.
  bool settle(Release& release);
  void take_winner(HostSearches::Winner winner, Clock::time_point now);

  LaneParts lane_;
  HelloBuffer hellos_{lane_.counters, lane_.events};
  HostSearches searches_{lane_};
  QuicSessions sessions_{lane_, searches_};
  std::deque<Release> ready_;  // it is emptied after each batch
};

}  // namespace mesagate
