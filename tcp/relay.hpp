// The connection of a route with `tcp: true`. It finds a host that accepts, and then passes bytes, FINs and resets on.
#pragma once

#include <map>

#include "tcp/dial.hpp"
#include "tcp/stream.hpp"

namespace mesagate::tcp {

/// The hosts that have lately left a dial unanswered. They are tried last, so that not every client waits for them.
/// This is kept apart from their health, since they may serve UDP well.
class SilentHosts {
 public:
  static constexpr std::chrono::seconds kMemory{10};
  static constexpr std::size_t kMost = 64;

  void note(const std::shared_ptr<HostState>& host, Clock::time_point now);
  void forget(const std::shared_ptr<HostState>& host) { until_.erase(host); }
  std::vector<const HostState*> list(Clock::time_point now);

 private:
  std::map<std::shared_ptr<HostState>, Clock::time_point> until_;
};

class Relay final : public Connection {
 public:
  /// No further host is tried after this long.
  static constexpr std::chrono::seconds kSearchTime{10};

  struct Shared {
    StreamBuffers buffers;
    SilentHosts silent_hosts;
  };

  Relay(Context& context, Client client, Shared& shared);

  void start() override;

 private:
  struct Way {
    Direction direction;
    Socket& source;
    Socket& sink;
    Stream stream;
    bool has_ended = false;  // if so, the FIN has been passed on
  };
  struct Search {
    Clock::time_point deadline;
    std::vector<const HostState*> tried{};
    std::shared_ptr<HostState> host{};  // the last of those
    std::optional<Dial> dial{};
    int last_error = 0;
  };

  [[nodiscard]] ConnectionRecord::Kind kind() const override { return ConnectionRecord::Kind::relay; }
  [[nodiscard]] std::vector<HostRecord> hosts() const override;
  [[nodiscard]] Blob save_state() const override;
  bool resume(const ConnectionRecord& record, std::vector<Socket> hosts) override;
  void follow_route() override;
  void close_hosts(Close how) override;

  HostChoice choose_host();
  void dial_next();
  void dialled(Socket socket, int error);
  void give_up();
  void begin_relaying();
  void watch(Way& way);
  Stream::Step step(Way& way, std::size_t most);
  void pump(Way& way);
  /// The source of this way has reset its connection, or is gone.
  void fail(Way& way);

  Shared& shared_;
  std::unique_ptr<Search> search_;
  Address address_;
  Lease<HostState> lease_;
  Socket host_;
  Way requests_;
  Way replies_;
};

}  // namespace mesagate::tcp
