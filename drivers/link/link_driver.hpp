// The driver for types line and lan, which differ only in how neighbours are found. It has the udp driver's interrupt
// process, background process and sockets, with decryption behind the first and encryption in front of the last.
#pragma once

#include "drivers/link/link_control.hpp"
#include "drivers/link/link_rx.hpp"

namespace mesagate::link {

class LinkDriver final : public InterfaceDriver {
 public:
  /// What the links of one gateway have in common.
  struct Common {
    GatewayId gateway{};
    NakedCondition& events;  // notified when link() has something to collect
    Priority control_priority;
  };

  LinkDriver(const DriverContext& context, DriverId id, std::string name, const Common& common);
  ~LinkDriver() override;

  Link& link() { return control_; }

  void send(TxBatch& batch, std::vector<RouteFailure>& /*route_failures*/) override {
    tx_.enter()->send(batch, Clock::now());
  }
  UpstreamSockets* upstream_sockets() override { return nullptr; }

  Commit prepare(const config::Interface& interface, const BindOptions& bind_options) override;
  void yield_ports(bool yielding) override;
  void follow_addresses(const std::shared_ptr<const LocalAddresses>& addresses) override;
  void list_listeners(const std::string& interface, ListenerDescriptors& into) override;
  std::uint64_t counted_kernel_drops() override { return udp_.counted_kernel_drops(); }
  Start prepare_start(Priority priority) override { return udp_.prepare_start(priority); }
  void stop(Clock::time_point drain_until) override { udp_.stop(drain_until); }
  void flush(Clock::time_point deadline) override;
  PacketStats stats() override;

 private:
  void configure_control(std::optional<LinkControl::Start> start);

  Log& log_;
  Common common_;
  std::uint64_t incarnation_ = random_number();
  Peering::Settings settings_{};
  std::vector<config::Uplink> uplinks_;
  Mailbox mailbox_{[this] { udp_.wake_reader(); }};
  LinkRx rx_;
  UdpDriver udp_;
  UdpCarrier carrier_{udp_};
  Monitor<LinkTx> tx_;
  LinkControl control_;
};

}  // namespace mesagate::link
