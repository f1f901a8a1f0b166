// Sends one host the kind of probe that its network's `health` asks for, and judges the answers. It holds at most one
// descriptor, and never blocks.
#pragma once

#include "config/config.hpp"
#include "router/health/probe_connection.hpp"
#include "router/health/probe_socket.hpp"

namespace mesagate {

struct ProbedHost {
  Address address{};        // where its datagrams go
  std::string_view name{};  // empty if the config gives it as an address
  bool broadcast = false;
  bool expects_proxy_header = false;
  Outbound outbound{};
};

class Prober {
 public:
  /// False if there is no socket to be had, which is not the host's fault.
  bool send(const config::Health& settings, const ProbedHost& host);
  /// Whether our own kernel would not send the last datagram. The next findings count it as unreachable.
  [[nodiscard]] bool has_failed() const { return socket_.has_failed(); }
  /// While it has one, call advance() every few milliseconds.
  [[nodiscard]] bool has_connection() const { return connection_.is_open(); }
  void advance() { connection_.advance(); }
  /// What has come since the last call.
  ProbeFindings collect(const config::Health& settings);

 private:
  bool connect(const config::Health& settings, const ProbedHost& host);
  void judge_dns(Bytes answer, ProbeFindings& findings) const;

  ProbeSocket socket_;
  ProbeConnection connection_;
  Blob query_;  // of the last DNS probe
};

}  // namespace mesagate
