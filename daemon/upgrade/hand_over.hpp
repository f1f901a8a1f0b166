// What one binary passes to the next in an upgrade, and its form in bytes, which docs/hand-over.md describes.
// Descriptors appear as their numbers, which execve keeps, and times on the monotonic clock, which it does not disturb.
#pragma once

#include "daemon/control/records.hpp"
#include "daemon/status.hpp"
#include "dispatcher/dns/query_record.hpp"
#include "dispatcher/session_record.hpp"
#include "drivers/interface_driver.hpp"
#include "router/router.hpp"
#include "tcp/records.hpp"

namespace mesagate {

struct InterfaceSnapshot {
  friend bool operator==(const InterfaceSnapshot&, const InterfaceSnapshot&) = default;

  DriverId driver{};
  PacketStats packets{};
};

/// A gateway that starts afresh has an empty one.
struct HandOver {
  /// The version that is written. All earlier ones are read too. A new field does not need a new version.
  static constexpr std::uint16_t kVersion = 2;
  /// No duration and no time is further from zero, so that sums of them cannot overflow.
  static constexpr Duration kLongestTime{1LL << 61U};

  friend bool operator==(const HandOver&, const HandOver&) = default;

  /// Throws std::runtime_error with the reason if the bytes are not a whole hand-over of a known version.
  static HandOver decode(Bytes bytes);
  [[nodiscard]] Blob encode() const;

  /// The new binary starts with the config that was running, which its sockets are sure to fit. Its lists are
  /// empty. Throws config::Error.
  [[nodiscard]] config::Config running_config() const;
  /// A large config comes with an outline, which is enough for the sessions to carry on while the rest is loaded.
  [[nodiscard]] std::optional<config::Config> outline() const;
  void keep_config(const config::Config& config);
  /// All the sockets that must stay open across execve.
  [[nodiscard]] std::vector<int> descriptors() const;

  /// The name of the config file.
  std::string file{};
  std::string config_text{};
  /// The key that each key file of the config held when it was read.
  std::map<std::string, Key> keys{};

  /// The admin endpoint's listening socket, or -1.
  int admin = -1;
  std::map<std::string, InterfaceSnapshot> interfaces{};
  ListenerDescriptors listeners{};
  RouterSnapshot router{};
  LifetimeStats lifetime{};
  /// How many session numbers have been used. They are never used again.
  std::uint64_t sessions_numbered = 0;
  std::vector<SessionRecord> sessions{};
  std::vector<std::uint16_t> resting_ports{};
  /// Empty unless the config is large.
  std::string outline_text{};
  tcp::Snapshot tcp{};
  std::vector<QueryGroup> queries{};
  control::Snapshot control{};
  std::string config_hash{};
  /// A file in memory with the lists of `source_file`, or -1 if there are none.
  int lists = -1;
};

/// Reads what follows the version number in a hand-over of version 1. Errors are left in the reader.
HandOver read_hand_over_v1(WireReader& in);

}  // namespace mesagate
