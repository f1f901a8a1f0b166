// A reading of the whole gateway.
#pragma once

#include "dispatcher/latency_histogram.hpp"
#include "dispatcher/quic/quic_stats.hpp"
#include "drivers/offload/state.hpp"
#include "packet/packet_counters.hpp"
#include "router/router_status.hpp"

namespace mesagate {

/// What has happened since the daemon was started. It lasts across upgrades.
struct LifetimeStats {
  friend bool operator==(const LifetimeStats&, const LifetimeStats&) = default;

  Clock::time_point started = Clock::now();
  std::uint64_t reloads = 0;
  std::uint64_t failed_reloads = 0;
  std::uint64_t upgrades = 0;
  std::uint64_t failed_upgrades = 0;

  // The totals include what was counted by interfaces that have been removed, and by the lanes of earlier binaries.
  PacketStats retired_packets{};
  std::uint64_t retired_evictions = 0;
  std::uint64_t retired_session_lines = 0;  // dropped from the log
  QuicStats retired_quic{};
  LatencyHistogram retired_latency{};
  std::uint64_t retired_ports_reused_early = 0;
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
  LifetimeStats lifetime{};
  std::uint32_t sessions = 0;
  std::uint64_t evictions = 0;
  std::uint64_t ports_reused_early = 0;
  std::uint64_t session_lines_dropped = 0;
  std::uint64_t log_lines_dropped = 0;
  std::size_t buffers_used = 0;
  std::size_t buffers = 0;
  PacketStats packets{};
  LatencyHistogram latency{};
  std::vector<InterfaceStatus> interfaces{};
  RouterStatus router{};
  QuicStats quic{};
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
};

}  // namespace mesagate
