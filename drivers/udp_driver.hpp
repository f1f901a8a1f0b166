// The driver for plain datagrams: an interrupt process that reads, a monitor that lanes enter to send, and a
// background process that retries the sends which would have blocked.
#pragma once

#include "drivers/receiver.hpp"
#include "drivers/transmitter.hpp"

namespace mesagate {

class UdpDriver final : public InterfaceDriver {
 public:
  /// Has no sockets until a prepared interface is committed.
  UdpDriver(const DriverContext& context, DriverId id, std::string name);
  ~UdpDriver() override;

  void send(std::span<const Outgoing> datagrams) override;
  ChannelResult open_channel(const ChannelRequest& request) override;
  ChannelResult redirect_channel(ChannelId channel, const ChannelRequest& request) override;
  void close_channel(ChannelId channel) override;

  Commit prepare(const config::Interface& interface, bool take_over) override;
  void yield_ports(bool yielding) override;
  void start(Inbox& inbox) override;
  void stop(Clock::time_point drain_until) override;
  void flush(Clock::time_point deadline) override;
  Books books() override;

 private:
  ChannelResult open_channel_from(std::uint16_t port, const ChannelRequest& request);
  void replace_listeners(const HostPorts& listen, std::vector<EndpointPtr>& fresh);
  void retry_blocked_sends();

  DriverContext context_;
  std::string name_;
  std::atomic<std::uint64_t> last_channel_;
  Receiver receiver_;
  Monitor<Transmitter> monitor_;
  Process<> background_;
};

}  // namespace mesagate
