// What an upgrade carries over of one link interface: its keys, its neighbours and their paths, and what is half
// received. With it the new binary goes on where the old one stopped, and the neighbours notice only a pause.
//
// The counters in it are nonces. They are safe to continue from because the old binary sends nothing after it has taken
// the snapshot, unless the upgrade fails, and then no other process has used them.
#pragma once

#include "base/parse.hpp"
#include "config/line_bandwidth.hpp"
#include "drivers/link/handshaker.hpp"

namespace mesagate::link {

/// How long a neighbour is told to expect no hello when an upgrade begins.
inline constexpr std::chrono::seconds kUpgradePause{1};

/// The entries of the config that a path was dialled for.
struct Listing {
  friend bool operator==(const Listing&, const Listing&) = default;

  std::string peer{};
  /// Empty if the interface has no `uplinks`.
  std::string uplink{};
  bool standby = false;
};

struct KeysSnapshot {
  friend bool operator==(const KeysSnapshot&, const KeysSnapshot&) = default;

  KeyId id{};
  Version version = Version::oldest;
  Key sending{};
  Key receiving{};
  std::uint64_t control_sent = 0;
  std::uint64_t data_sent = 0;
  std::uint64_t data_due = 0;
  ReplayWindow::Snapshot control_window{};
  ReplayWindow::Snapshot data_window{};
  NodeInfo node{};
  PathId path{};
  PeerEndpoint endpoint{};
  Clock::time_point expires{};
  bool initiated = false;
  CredentialId credential{};
  bool identified = false;
};

struct MonitorSnapshot {
  friend bool operator==(const MonitorSnapshot&, const MonitorSnapshot&) = default;

  std::uint16_t seqno = 0;
  bool heard = false;
  bool hears_us = false;
  Duration neighbours_interval{};
  std::uint16_t expected_seqno = 0;
  std::uint32_t neighbours_sent_us = 0;
  Clock::time_point last_hello_heard{};
  std::optional<Duration> round_trip{};
  double loss_in = 0;
  double loss_out = 0;
  bool lossy = false;
};

struct PathSnapshot {
  friend bool operator==(const PathSnapshot&, const PathSnapshot&) = default;

  /// Oldest first.
  std::vector<KeysSnapshot> keys{};
  PeerEndpoint endpoint{};
  std::optional<Listing> listing{};
  bool listed_by_neighbour = false;
  bool neighbours_standby = false;
  std::uint16_t mtu = 0;
  Clock::time_point renew_at{};
  MonitorSnapshot monitor{};
  /// It stands in for `renew_at` if the keys are of version 3.
  std::optional<Clock::time_point> renew_v3_at{};
  std::optional<config::LineRate> neighbours_in{};
  /// The limit that `auto` has set, in bits per second.
  std::optional<std::uint64_t> found_rate{};
};

/// A number that the neighbour sends in place of this envelope.
struct ContextSnapshot {
  friend bool operator==(const ContextSnapshot&, const ContextSnapshot&) = default;

  std::uint32_t number = 0;
  Blob envelope{};
};

/// The numbers of the protected frames that have been delivered, for each series of them.
struct ProtectSnapshot {
  friend bool operator==(const ProtectSnapshot&, const ProtectSnapshot&) = default;

  std::vector<ReplayWindow::Snapshot> copies{};
  std::vector<ReplayWindow::Snapshot> originals{};
};

/// A frame of `retransmit` that has not been acknowledged.
struct KeptFrameSnapshot {
  friend bool operator==(const KeptFrameSnapshot&, const KeptFrameSnapshot&) = default;

  std::uint64_t number = 0;
  Blob body{};
  std::uint16_t datagrams = 0;
  std::uint32_t cut_record = 0;
  Clock::time_point first_sent{};
  Clock::time_point deadline{};
};

struct NeighbourSnapshot {
  friend bool operator==(const NeighbourSnapshot&, const NeighbourSnapshot&) = default;

  NeighbourId id{};
  NodeInfo node{};
  PathId best{};
  std::vector<PathSnapshot> paths{};
  std::vector<ContextSnapshot> contexts{};
  ProtectSnapshot protect{};
  /// The numbers of the frames of `retransmit` that have been delivered or given up, for each series of them.
  std::vector<ReplayWindow::Snapshot> retransmit{};
  /// Those of each series follow one another without a gap.
  std::vector<KeptFrameSnapshot> kept_frames{};
};

/// A record of which only some fragments have arrived.
struct PartialRecord {
  friend bool operator==(const PartialRecord&, const PartialRecord&) = default;

  KeyId key{};
  std::uint32_t number = 0;
  std::size_t missing = 0;
  Clock::time_point deadline{};
  Blob bytes{};
  bool has_end = false;
};

/// How far a flow with `latency` has been numbered at its first gateway, or delivered at its last.
struct OrderSnapshot {
  friend bool operator==(const OrderSnapshot&, const OrderSnapshot&) = default;

  NeighbourId neighbour{};
  SessionId flow{};
  GatewayId from{};
  GatewayId to{};
  NetworkId network{};
  bool is_reply = false;
  std::uint32_t series = 0;
  std::uint32_t next = 0;
};

struct LinkSnapshot {
  friend bool operator==(const LinkSnapshot&, const LinkSnapshot&) = default;

  Incarnation incarnation = 0;
  std::uint64_t last_serial = 0;
  NeighbourId next_neighbour{};
  std::vector<NeighbourSnapshot> neighbours{};
  /// The neighbour may have taken these into use already.
  std::vector<KeysSnapshot> unconfirmed_keys{};
  std::vector<PartialRecord> partial_records{};
  std::vector<OrderSnapshot> ordered_flows{};
  std::vector<OrderSnapshot> numbered_flows{};
  std::vector<PartialRecord> retransmit_records{};
};

}  // namespace mesagate::link
