// The driver for plain datagrams: an interrupt process that reads, a monitor that lanes enter to send, and a
// background process that retries the sends which would have blocked, reads the ARP table for the ArpGuard, and closes
// spare sockets.
#pragma once

#include "drivers/udp/receiver.hpp"
#include "drivers/udp/transmitter.hpp"

namespace mesagate {

class UdpDriver final : public InterfaceDriver, public UpstreamSockets {
 public:
  /// Has no sockets until a prepared interface is committed.
  UdpDriver(const DriverContext& context, DriverId id, std::string name, RxDecoder* decoder = nullptr);
  ~UdpDriver() override;

  void send(TxBatch& batch, std::vector<RouteFailure>& route_failures) override;
  UpstreamSockets* upstream_sockets() override { return this; }

  UpstreamResult open_upstream(const UpstreamRequest& request) override;
  UpstreamResult redirect_upstream(UpstreamId upstream, const UpstreamRequest& request) override;
  void close_upstream(UpstreamId upstream) override;
  void recycle_upstream(UpstreamId upstream, bool has_all_replies) override;
  void drain_upstream(UpstreamId upstream) override;
  bool holds_reserved_port(UpstreamId upstream) override;
  Descriptor release_upstream(UpstreamId upstream) override;
  int descriptor_of(UpstreamId upstream) override;
  UpstreamResult adopt_upstream(Descriptor socket, const UpstreamRequest& request) override;
  PortSet yield_upstream_ports(const PortSet& ports, bool yielding) override;

  Commit prepare(const config::Interface& interface, const BindOptions& bind_options) override;
  void yield_ports(bool yielding) override;
  void follow_addresses(const std::shared_ptr<const LocalAddresses>& addresses) override;
  void list_listeners(const std::string& interface, ListenerDescriptors& into) override;
  std::uint64_t counted_kernel_drops() override { return monitor_.enter()->counted_kernel_drops(); }
  Start prepare_start(Priority priority) override;
  void stop(Clock::time_point drain_until) override { receiver_.stop(drain_until); }
  void flush(Clock::time_point deadline) override;
  PacketStats stats() override;

  // For a link driver, which has one listener.
  void send_from_listener(std::span<const TxDatagram> messages);
  void wake_reader() const { receiver_.wake(); }

 private:
  /// What a reload does to the listeners.
  struct ListenerChange {
    std::vector<SocketEntryPtr> added;
    std::vector<SocketEntry*> closed;
    std::vector<SocketEntry*> given_away;
    bool inherited = false;
  };

  /// Null if there is no such upstream socket. Its port begins to rest, unless its session `has_all_replies`.
  SocketEntryPtr remove_upstream(UpstreamId upstream, bool has_all_replies = false);
  [[nodiscard]] int leave_resting_port(SocketEntry& entry, const Address& host) const;
  void hold_port(const SocketEntry& entry) const;
  void rest_port(const SocketEntry& entry, bool has_all_replies = false) const;
  bool reconnect_upstream(UpstreamId upstream, const UpstreamRequest& request);
  std::optional<UpstreamResult> reuse_upstream(const UpstreamRequest& request);
  SocketEntryPtr make_entry(UdpSocket socket, const UpstreamRequest& request);
  void assign(SocketEntry& entry, const UpstreamRequest& request);
  UpstreamResult add_upstream(SocketEntryPtr entry);
  void sweep_spares();
  void replace_listeners(ListenerChange& change);
  void run_background();

  DriverContext context_;
  DriverId id_;
  std::string name_;
  std::uint8_t slot_ = 0;
  bool shares_ports_ = false;  // with other programs, as a group's listener does
  std::atomic<std::uint64_t> last_upstream_;
  Receiver receiver_;
  Monitor<Transmitter> monitor_;
  Process<> background_;
};

}  // namespace mesagate
