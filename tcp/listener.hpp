// A listening TCP socket.
#pragma once

#include "tcp/connection.hpp"

namespace mesagate::tcp {

/// Where an interface listens, for one of its ports.
struct Endpoint {
  /// The device is that of a link-local address too.
  static Endpoint of_socket(int socket);
  /// Whether a socket that is bound here serves as one for `wanted`. While a device is gone, its socket is kept.
  [[nodiscard]] bool serves_as(const Endpoint& wanted) const;
  /// Whether a listener here would have accepted a client's socket that is bound to `accepted`.
  [[nodiscard]] bool covers(const Endpoint& accepted) const;

  Address address{};
  std::uint32_t device = 0;  // 0 for any, or kMissingDevice
};

/// Binds a new socket, beside our own `neighbours` on the same port. Throws ListenError with the reason and advice.
Descriptor listen_on(const Endpoint& endpoint, std::span<const int> neighbours);

class Listener {
 public:
  using Accepted = std::function<void(Descriptor, const Flow&)>;

  /// Throws ListenError.
  Listener(Context& context, Descriptor socket, DescriptorShare& share, Accepted accepted);

  /// From now on it accepts clients, as those of this driver's interface.
  void serve(DriverId driver);
  /// Accepts all who are waiting. Closing the socket would reset them.
  void drain(const Accepted& accepted);

  [[nodiscard]] const Endpoint& endpoint() const { return endpoint_; }
  [[nodiscard]] DriverId driver() const { return driver_; }
  [[nodiscard]] int descriptor() const { return socket_.fd(); }

 private:
  void await_clients();
  /// Returns 0, or the errno that has stopped it.
  int accept(int most, const Accepted& accepted);

  Log& log_;
  Endpoint endpoint_;
  Socket socket_;
  Timer pause_;
  Accepted accepted_;
  DriverId driver_{};
};

}  // namespace mesagate::tcp
