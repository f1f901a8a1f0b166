// The driver for plain datagrams: an interrupt process that reads, a monitor that lanes enter to send, and a
// background process that retries the sends which would have blocked.
#pragma once

#include "drivers/receiver.hpp"
#include "drivers/transmitter.hpp"

namespace mesagate {

class UdpDriver final : public InterfaceDriver {
 public:
  /// Has no sockets until a prepared interface is committed.
  UdpDriver(const DriverContext& context, DriverId id, std::string name, Intake* intake = nullptr);
  ~UdpDriver() override;

  void send(std::span<const Outgoing> datagrams, std::vector<DeadEnd>& dead_ends) override;
  ChannelResult open_channel(const ChannelRequest& request) override { return open_channel_from(0, request); }
  ChannelResult redirect_channel(ChannelId channel, const ChannelRequest& request) override;
  void close_channel(ChannelId channel) override;
  int descriptor_of(ChannelId channel) override;
  ChannelResult adopt_channel(Descriptor socket, const ChannelRequest& request) override;

  Commit prepare(const config::Interface& interface, const Binding& binding) override;
  void yield_ports(bool yielding) override;
  std::uint64_t hand_over(const std::string& interface, ListenerDescriptors& into) override;
  void start(Sorter sorter, Priority priority) override;
  void stop(Clock::time_point drain_until) override { receiver_.stop(drain_until); }
  void flush(Clock::time_point deadline) override;
  Books books() override;

  // For a link driver, which has one listener.
  void send_from_listener(std::span<const Message> messages);
  void wake_reader() const { receiver_.wake(); }

 private:
  ChannelResult open_channel_from(std::uint16_t port, const ChannelRequest& request);
  ChannelResult add_channel(UdpSocket socket, const ChannelRequest& request, std::uint32_t earlier_drops);
  void replace_listeners(const HostPorts& listen, std::vector<EndpointPtr>& fresh);
  void retry_blocked_sends();

  DriverContext context_;
  std::string name_;
  std::uint8_t slot_ = 0;
  bool shares_ports_ = false;  // with other programs, as a group's listener does
  std::atomic<std::uint64_t> last_channel_;
  Receiver receiver_;
  Monitor<Transmitter> monitor_;
  Process<> background_;
};

}  // namespace mesagate
