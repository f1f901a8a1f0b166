// One attempt to connect to a host on a client's behalf.
#pragma once

#include "tcp/connection.hpp"

namespace mesagate::tcp {

/// It heeds the network's `bind`, `device`, `mark` and `client_address`, and sends the PROXY header if there is one. It
/// counts its result under `tcp.connects`, and leaves the host's health alone. Destroying it gives the attempt up.
class Dial {
 public:
  static constexpr std::chrono::seconds kTimeout{3};
  /// Gets a connected socket, or a closed one and an errno: ETIMEDOUT after kTimeout, and EMFILE if the connections'
  /// share of the descriptors is used up. It is never called from within the constructor, and may destroy the Dial.
  using Done = std::function<void(Socket, int error)>;

  Dial(Context& context, const Flow& flow, const HostChoice& host, std::optional<std::uint8_t> dscp, Done done);
  Dial(const Dial&) = delete;
  Dial& operator=(const Dial&) = delete;

 private:
  int connect(const Flow& flow, const HostChoice& host, std::optional<std::uint8_t> dscp);
  void await_outcome();
  /// 0 or an errno, or nothing while the host has not answered.
  [[nodiscard]] std::optional<int> outcome() const;
  void finish(int error);

  Context& context_;
  Address host_;
  Blob header_;
  Done done_;
  Socket socket_;
  Timer timer_;
};

}  // namespace mesagate::tcp
