// Follows the QUIC connections of one lane's sessions, and tells which session a packet belongs to.
//
// A client may open all its connections from one socket. Those that take the same route share a session, and so a host.
// Each other route gives the flow a further session, and the connection ids tell the sessions apart. But after the
// handshake, ids are exchanged in secret. A packet with such an id goes to each session of the flow that might have it.
// The wrong hosts ignore it, or answer with a stateless reset, which is kept from the client: servers that share their
// reset key would otherwise end each other's connections (RFC 9000, section 21.11).
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"
#include "dispatcher/quic/connection_ids.hpp"
#include "dispatcher/quic/host_searches.hpp"

namespace mesagate {

class QuicSessions final : public SessionObserver {
 public:
  /// A host that has a connection answers its packets. So one that has been quiet for a second gets only this many
  /// packets of each unknown id in a second, which is the most that clients send before they wait for an answer.
  static constexpr unsigned kPacketsForQuietHosts = 32;

  QuicSessions(const LaneParts& lane, const HostSearches& searches) : lane_(lane), searches_(searches) {}

  /// A record from 0.2.1 or earlier does not say whether a session is inspected.
  static bool concerns(const SessionRecord& record) {
    return record.is_inspected || record.server_name || !record.connection_id.empty();
  }

  /// Of the flow's sessions, the one that knows the packet's connection id, or null.
  static Session* owner_of(Bytes datagram, std::span<Session* const> sessions);
  /// The flow's sessions that get a packet which has no owner, and opens no connection. There is at least one.
  std::vector<Session*> guess_owners(Bytes datagram, std::span<Session* const> sessions, Clock::time_point now);
  /// Whether the session has no name, and its host has never shown that it speaks QUIC.
  static bool is_fallback(const Session& session);
  /// Whether the session is its flow's only one, and no search may bring another.
  [[nodiscard]] bool is_alone(const Session& session) const;
  /// Whether it is worth looking an id up in the table of all lanes, which other traffic must not do for every
  /// datagram.
  static bool may_carry_quic(const Session& session);
  void inspect_replies(Run& replies, Clock::time_point now);

  void planned(Session& session, Clock::time_point now) override;
  void forwarded(Session& session, Direction direction, std::span<const Datagram> datagrams,
                 Clock::time_point now) override;
  void describe(const Session& session, SessionRecord& record) const override;
  void restored(Session& session, const SessionRecord& record) override;

 private:
  struct State final : ProtocolState {
    ConnectionIds host_ids;    // those that requests carry
    ConnectionIds client_ids;  // those that replies carry
    ConnectionIds seen_once;   // in replies that may have been resets
    // The lengths of the ids that each end chose in the handshake. They are 0 until then.
    std::size_t host_id_bytes = 0;
    std::size_t client_id_bytes = 0;
    Clock::time_point heard_at{};       // when the host last sent something other than a reset
    Clock::time_point guessed_until{};  // until then, the host may be answering a packet that was not its own
  };
  /// What quiet hosts have been sent of one unknown id.
  struct Allowance {
    std::uint64_t key = 0;  // of the flow and the id
    unsigned used = 0;
    Clock::time_point until{};
  };

  /// Either all sessions of a flow have a state, or none has.
  static State& state_of(const Session& session) { return static_cast<State&>(*session.protocol_state); }
  static State& attach(Session& session, Clock::time_point heard_at);
  Session& addressee_of(const quic::LongPacket& reply, Session& receiver) const;
  bool is_true_reply(Session& receiver, Bytes datagram, Clock::time_point now);
  void learn_from_request(Session& session, Bytes datagram);
  void add_host_id(Session& session, Bytes id, Direction seen_in);
  bool may_reach_quiet_hosts(const Session& newest, Bytes id, Clock::time_point now);

  LaneParts lane_;
  const HostSearches& searches_;
  std::array<Allowance, 256> allowances_{};  // an id takes the place of any other that stands at its index
};

}  // namespace mesagate
