// Finds the gateways on the way to an exit. A probe follows the same routes as datagrams, and each gateway that
// passes it on also answers. Only the gateway that asks keeps any state, for one trace at a time.
#pragma once

#include "router/mesh/babel/babel.hpp"
#include "router/mesh/mesh_fib.hpp"
#include "router/router_status.hpp"

namespace mesagate {

class Traceroute {
 public:
  /// What a gateway must know to pass probes and answers on.
  struct LocalNode {
    GatewayId self;
    const std::string& name;
    const MeshFib& fib;
  };

  /// Forgets the last trace.
  void begin(std::string exit_name);
  /// May be repeated if answers are missing.
  void send_probe(GatewayId self, const ExitOffer& offer, Clock::time_point now, babel::Babel::Outbox& out);
  void receive(const babel::Message& message, const LocalNode& here, Clock::time_point now, babel::Babel::Outbox& out);

  [[nodiscard]] const TraceResult& result() const { return result_; }
  [[nodiscard]] bool is_complete() const;

 private:
  void handle_answer(babel::TraceAnswer answer, const LocalNode& here, Clock::time_point now,
                     babel::Babel::Outbox& out);

  std::uint32_t last_number_ = 0;
  std::map<std::uint32_t, Clock::time_point> sent_;
  TraceResult result_;
};

}  // namespace mesagate
