#include "dispatcher/features.hpp"

namespace mesagate {

void NeededFeatures::add(const config::Config& config) {
  for (const config::Route& route : config.routes) {
    if (route.rate_limit || route.limits.bandwidth) bans_and_limits = true;
    if (route.protocol == config::RouteProtocol::dns) dns = true;
    if (route.limits.max_sessions) session_limits = true;
    if (!route.server_name.empty()) quic = true;
  }
  for (const config::Network& network : config.networks) {
    if (network.balance == config::Balance::quic) quic = true;
  }
  if (!config.bans.empty()) bans_and_limits = true;
  if (config.has_link()) links = true;
  if (!config.offload.empty()) offload = true;
  if (config.log.sessions) session_log = true;
}

void NeededFeatures::add(const SessionRecord& inherited) {
  if (QuicSessions::concerns(inherited)) quic = true;
}

void Features::install(const NeededFeatures& needed) {
  Forwarder::Steps steps;
  if (needed.bans_and_limits) steps.add(bans_and_limits_);
  if (needed.links) steps.add(restarted_gateways_);
  if (needed.dns) steps.add(queries_);
  if (needed.session_limits) steps.add(session_limits_);
  if (needed.quic) steps.add(quic_);
  forwarder_.set_steps(std::move(steps));

  std::vector<SessionObserver*> observers;
  if (needed.quic) observers.push_back(&quic_.observer());
  if (needed.offload) observers.push_back(&offloader_);  // after those that decide what the lane must see
  if (needed.session_log) observers.push_back(&session_log_);
  forwarder_.sessions().set_observers(std::move(observers));
}

}  // namespace mesagate
