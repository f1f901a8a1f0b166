// A socket that asks one host whether it is alive. Nothing watches it: its owner looks for answers when it likes.
#pragma once

#include "base/wire.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {

class ProbeSocket {
 public:
  struct Findings {
    bool answered = false;  // as expected
    bool wrong_answer = false;
    bool refused = false;           // by ICMP
    std::uint32_t unreachable = 0;  // how many probes could not reach the machine; ICMP says so seconds late
  };

  /// False if there is no socket to be had, which is not the host's fault.
  bool send(const Address& host, bool broadcast, const Outbound& outbound, Bytes probe);
  /// Whether our own kernel would not send the last probe. The next findings count it as unreachable.
  [[nodiscard]] bool has_failed() const { return failed_; }
  /// What has come since the last call. An answer must contain `expected`.
  Findings collect(std::string_view expected);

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
