// A link driver's third process. It keeps the neighbours, and so makes a set of lines, or a LAN, look to the router
// like one network on which it can reach each of them. It has a socket, a monitor and nonces of its own, so neither a
// full queue nor a busy lane ever holds up a handshake or a routing packet.
#pragma once

#include "drivers/link/link_rx.hpp"
#include "drivers/link/link_tx.hpp"
#include "drivers/link/mailbox.hpp"
#include "drivers/link/peering.hpp"
#include "drivers/link/udp_carrier.hpp"
#include "drivers/parked_process.hpp"

namespace mesagate::link {

class LinkControl final : public Link {
 public:
  /// The rest of the driver, and whom to tell when there is something to collect.
  struct Context {
    Mailbox& mailbox;
    Monitor<LinkTx>& tx;
    LinkRx& rx;  // only for an upgrade
    UdpCarrier& carrier;
    NakedCondition& events;
    Log& log;
    capture::Tap* tap = nullptr;
  };

  LinkControl(const Context& context, DriverId driver);
  LinkControl(const LinkControl&) = delete;
  LinkControl& operator=(const LinkControl&) = delete;
  /// Says goodbye to the neighbours.
  ~LinkControl();

  LinkEvents collect() override;
  void send_routing(NeighbourId neighbour, Bytes packet) override;
  void set_peers(const PeerAddresses& peers) override;
  void redial(const std::vector<PeerEndpoint>& endpoints) override;
  std::vector<NeighbourInfo> neighbours() override;
  std::vector<PeerInfo> unanswered() override;
  std::vector<RefusedKey> refused_keys() override;
  LinkSnapshot suspend() override;
  void resume() override;
  void restore(const LinkSnapshot& snapshot) override;

  // For the driver's owner.
  /// A new socket, with the thread that will serve it.
  struct Start {
    SocketEntryPtr socket;
    ParkedProcess process;
  };
  /// Throws std::system_error.
  Start prepare_start(SocketEntryPtr socket, ProcessOptions options) {
    return {std::move(socket), {std::move(options), [this] { serve(); }}};
  }
  /// With `start`, the process starts, or starts again on the new socket.
  void configure(const Peering::Settings& settings, std::optional<Start> start);
  /// Null before the first configure().
  [[nodiscard]] const SocketEntry* socket() const { return socket_.get(); }
  PacketStats stats();

 private:
  class State;
  void serve();
  void read_socket(BatchReader& reader, Blob& buffers);
  void read_mailbox();

  Mailbox& mailbox_;
  SocketEntryPtr socket_;
  std::unique_ptr<Monitor<State>> state_;
  Process<> process_;
};

}  // namespace mesagate::link
