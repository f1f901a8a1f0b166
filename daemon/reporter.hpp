// Reads a running gateway and changes nothing. It is all that the admin endpoint gets, and is for any thread.
#pragma once

#include <variant>

#include "daemon/gateway.hpp"

namespace mesagate {

class Reporter {
 public:
  explicit Reporter(Gateway& gateway) : gateway_(gateway) {}

  [[nodiscard]] bool is_forwarding() const { return gateway_.forwarding; }
  [[nodiscard]] std::uint32_t session_count() const { return gateway_.budget.sessions.used(); }
  [[nodiscard]] std::uint32_t connection_count() const { return gateway_.tcp_server.connections(); }
  std::shared_ptr<const config::Config> config() { return gateway_.config(); }
  Status status();
  /// Unlike status(), it waits for no lane and no driver.
  RouterStatus router_status() { return gateway_.router.status(); }
  SessionList sessions(std::size_t most, SessionOrder order, const std::optional<ClientFilter>& clients);
  /// Throws ParseError if the question names no listener.
  Explanation explain(const Question& question);
  TraceResult trace(const std::string& network) {
    const auto turn = tracing_.enter();
    return gateway_.router.trace(network);
  }

 private:
  Gateway& gateway_;
  /// The router runs one trace at a time, and both the admin endpoint and the control socket may ask for one.
  Monitor<std::monostate> tracing_{"trace"};
};

}  // namespace mesagate
