// One lane's features. This is the only place that names them all, and that says in which order they come.
#pragma once

#include "dispatcher/dns/query_relay.hpp"
#include "dispatcher/forwarder.hpp"
#include "dispatcher/offload/offloader.hpp"
#include "dispatcher/quic/quic_routing.hpp"
#include "dispatcher/session_log.hpp"
#include "dispatcher/steps/bans_and_limits.hpp"
#include "dispatcher/steps/restarted_gateways.hpp"
#include "dispatcher/steps/session_limits.hpp"

namespace mesagate {

/// The features that a gateway has needed since it started. None is taken out again, since sessions outlast configs.
struct NeededFeatures {
  void add(const config::Config& config);
  void add(const SessionRecord& inherited);

  bool bans_and_limits = false;
  bool links = false;
  bool dns = false;
  bool session_limits = false;
  bool quic = false;
  bool offload = false;
  bool session_log = false;
};

class Features {
 public:
  explicit Features(Forwarder& forwarder) : forwarder_(forwarder) {}

  /// Call before the router gets a config that needs them.
  void install(const NeededFeatures& needed);
  offload::Offloader& offloader() { return offloader_; }
  dns::QueryRelay& queries() { return queries_; }

 private:
  Forwarder& forwarder_;
  BansAndLimits bans_and_limits_{forwarder_.parts()};
  RestartedGateways restarted_gateways_{forwarder_.parts()};
  dns::QueryRelay queries_{forwarder_.parts()};
  SessionLimits session_limits_{forwarder_.parts()};
  QuicRouting quic_{forwarder_.parts()};
  offload::Offloader offloader_{forwarder_.parts()};
  SessionLog session_log_{forwarder_.parts()};
};

}  // namespace mesagate
