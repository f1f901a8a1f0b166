// A reading of the whole gateway.
#pragma once

#include "dispatcher/latency_histogram.hpp"
#include "drivers/offload/state.hpp"
#include "packet/event_counters.hpp"
#include "packet/packet_counters.hpp"
#include "router/router_status.hpp"

namespace mesagate {

/// The last reload, or the last upgrade, that has failed.
struct FailedChange {
  friend bool operator==(const FailedChange&, const FailedChange&) = default;

  Clock::time_point time{};
  std::vector<std::string> errors{};
  /// None has succeeded since.
  bool is_latest = true;
};

/// What has happened since the daemon was started. It lasts across upgrades.
struct LifetimeStats {
  friend bool operator==(const LifetimeStats&, const LifetimeStats&) = default;

  Clock::time_point started = Clock::now();
  EventCounts events{};  // the main thread's, and all that earlier binaries have counted

  // The totals include what was counted by interfaces that have been removed, and by the lanes of earlier binaries.
  PacketStats retired_packets{};
  LatencyHistogram retired_latency{};

  std::optional<FailedChange> failed_reload{};
  std::optional<FailedChange> failed_upgrade{};
};

struct InterfaceStatus {
  std::string name;
  std::string type;
  std::string listen;
  PacketStats packets;
  std::string waiting_for{};
};

struct Status {
  std::string name{};
  Clock::time_point started = Clock::now();
  std::uint32_t sessions = 0;
  EventCounts events{};
  std::size_t buffers_used = 0;
  std::size_t buffers = 0;
  PacketStats packets{};
  LatencyHistogram latency{};
  std::vector<InterfaceStatus> interfaces{};
  RouterStatus router{};
  std::uint32_t connections = 0;
  std::uint32_t connection_limit = 0;
  MostDropped most_refused{};  // of TCP connections
  std::string config_hash{};
  std::optional<FailedChange> failed_reload{};
  std::optional<FailedChange> failed_upgrade{};
};

enum class SessionOrder : std::uint8_t { any, busiest_first };

struct SessionStatus {
  struct Target {
    std::string network;
    std::string host;     // empty if another gateway chooses it
    std::string gateway;  // that other gateway
  };
  Address client;
  Address local;
  std::string interface;
  std::string origin;  // the client's gateway, if it is not this one
  Duration silent{};
  std::vector<Target> targets;
  std::string server_name{};
  offload::State offload = offload::State::off;
  TrafficStats traffic{};
  double rate = 0;  // in bytes a second, since it began
  bool is_tcp = false;
};

/// TCP connections are among the sessions.
struct SessionList {
  std::vector<SessionStatus> sessions{};
  std::size_t total = 0;  // with those that the limit has left out
};

}  // namespace mesagate
