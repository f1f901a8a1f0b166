// A TCP connection that asks one host whether it is alive. No call blocks, and nothing watches the socket: its owner
// calls advance() for as long as it is open.
#pragma once

#include "base/address.hpp"
#include "base/descriptor.hpp"
#include "base/wire.hpp"
#include "net/outbound.hpp"
#include "router/health/probe_findings.hpp"

namespace mesagate {

class ProbeConnection {
 public:
  /// `request` is sent once the host has accepted. The probe has then passed, unless it `awaits_http`.
  /// False if there is no socket to be had, which is not the host's fault.
  bool open(const Address& host, const Outbound& outbound, Blob request, bool awaits_http);
  /// Does what can be done now, and closes the connection once the outcome is known.
  void advance();
  [[nodiscard]] bool is_open() const { return socket_.valid(); }
  /// The outcome, once.
  ProbeFindings collect() { return std::exchange(findings_, {}); }

 private:
  /// Returns 0 or an errno.
  [[nodiscard]] int connect(const Address& host, const Outbound& outbound) const;
  void await_acceptance();
  void read_response();
  void fail(int error);
  void finish(ProbeFindings findings);

  Descriptor socket_;
  Blob request_;  // the part that is yet to be sent
  std::string response_;
  bool awaits_http_ = false;
  bool is_accepted_ = false;
  ProbeFindings findings_;
};

}  // namespace mesagate
