// A TCP connection on a route with `protocol: dns`. It has the sockets and the timer, and its Pipeline decides.
#pragma once

#include "tcp/dial.hpp"
#include "tcp/dns/pipeline.hpp"

namespace mesagate::tcp {

class DnsConnection final : public Connection {
 public:
  DnsConnection(Context& context, Client client);

  void start() override { serve(); }

 private:
  using UpstreamId = Pipeline::UpstreamId;
  struct HostSocket {
    void close(Close how);

    std::optional<Dial> dial{};
    Socket socket{};           // it is closed until the dial has succeeded
    bool is_dedicated = true;  // as are all that an upgrade keeps
  };

  /// Follows every event: sends what can be sent, and waits for whatever the pipeline needs next.
  void serve();
  std::size_t allowance(Direction direction);
  /// True if any bytes went.
  bool write_client(Clock::time_point now);
  void read_client();
  void serve_host(UpstreamId id, const Pipeline::Upstream& upstream);
  void dialled(UpstreamId id, Socket socket, int error);
  void read_host(UpstreamId id);
  void set_timer();

  [[nodiscard]] ConnectionRecord::Kind kind() const override { return ConnectionRecord::Kind::dns; }
  [[nodiscard]] std::vector<UpstreamId> connected() const;
  [[nodiscard]] std::vector<HostRecord> hosts() const override;
  [[nodiscard]] Blob save_state() const override { return pipeline_.save(connected()); }
  bool resume(const ConnectionRecord& record, std::vector<Socket> hosts) override;
  void follow_route() override;
  void close_hosts(Close how) override;

  Pipeline pipeline_;
  std::map<UpstreamId, HostSocket> hosts_;  // after serve(), one for each of the pipeline's upstreams
  Timer timer_;
  Clock::time_point timer_due_ = Clock::time_point::max();
};

}  // namespace mesagate::tcp
