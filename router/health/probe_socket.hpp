// A UDP socket that asks one host whether it is alive. Nothing watches it: its owner looks for answers when it likes.
#pragma once

#include <functional>

#include "base/wire.hpp"
#include "net/udp_socket.hpp"
#include "router/health/probe_findings.hpp"

namespace mesagate {

class ProbeSocket {
 public:
  /// Enters what one answer shows.
  using Judge = std::function<void(Bytes answer, ProbeFindings&)>;

  /// False if there is no socket to be had, which is not the host's fault.
  bool send(const Address& host, bool broadcast, const Outbound& outbound, Bytes probe);
  /// Whether our own kernel would not send the last probe. The next findings count it as unreachable.
  [[nodiscard]] bool has_failed() const { return failed_; }
  /// What has come since the last call.
  ProbeFindings collect(const Judge& judge);

 private:
  /// Returns 0 or an errno.
  int configure(bool broadcast);

  UdpSocket socket_;
  Address host_;
  Outbound outbound_;
  bool failed_ = false;
  bool answered_ = false;  // since the last probe
};

}  // namespace mesagate
