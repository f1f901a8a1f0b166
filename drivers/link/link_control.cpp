#include "drivers/link/link_control.hpp"

#include <poll.h>

#include "crypto/key_text.hpp"
#include "drivers/link/refusals.hpp"

namespace mesagate::link {
namespace {

constexpr std::size_t kReadSlots = 8;
constexpr std::size_t kSlotBytes = kMaxMtu;
constexpr int kReadsPerTurn = 64;
constexpr std::size_t kMaxRoutingPackets = 4096;  // waiting for the router; further ones are dropped

}  // namespace

/// The data of the control process's monitor. It carries out what Peering decides.
class LinkControl::State final : PeeringEffects {
 public:
  State(const Context& context, DriverId driver)
      : peering(*this, context.carrier, first_neighbour_of(driver)),
        refusals(context.mailbox, context.log, capture::TapPoint(context.tap, driver)),
        context_(context) {}

  void receive(std::span<std::uint8_t> frame, const PeerEndpoint& from) {
    refusals.begin_frame(frame, from);
    const auto header = FrameHeader::read(frame);
    if (!header || header->type != FrameType::data) return peering.receive(frame, from, Clock::now());
    auto in = context_.mailbox.contents.enter();
    if (in->data_frames.size() == Mailbox::kMaxMissteered) return refuse(DropReason::link_limit, from.remote);
    in->data_frames.push_back({Blob(frame.begin(), frame.end()), from});
    context_.mailbox.has_data_frames.store(true, std::memory_order_release);
    context_.mailbox.wake_reader();
  }

  LinkEvents collect() {
    LinkEvents events{.neighbours = {}, .packets = std::exchange(packets_, {}), .revoked = peering.take_revoked()};
    if (neighbours_changed_) events.neighbours = neighbours();
    neighbours_changed_ = false;
    return events;
  }

  std::vector<NeighbourInfo> neighbours() {
    std::vector<NeighbourInfo> all = peering.neighbours();
    for (NeighbourInfo& neighbour : all) {
      const std::shared_ptr<NeighbourState> state = state_of(neighbour.incarnation);
      neighbour.traffic = {state, &state->traffic};
      neighbour.queue_bytes = state->queue.bytes.load(std::memory_order_relaxed);
      neighbour.queue_delay = state->queue.delay.load(std::memory_order_relaxed);
    }
    return all;
  }

  LinkSnapshot suspend() {
    LinkSnapshot snapshot = peering.suspend(Clock::now());
    set_suspended(true);
    for (NeighbourSnapshot& neighbour : snapshot.neighbours) {
      const auto state = state_of(neighbour.node.incarnation);
      neighbour.contexts = state->decompressor.snapshot();
      neighbour.protect = state->protect.snapshot();
      neighbour.retransmit = state->retransmit.snapshot();
    }
    context_.rx.save(snapshot);
    context_.tx.enter()->save(snapshot);
    return snapshot;
  }

  void restore(const LinkSnapshot& snapshot) {
    peering.restore(snapshot, Clock::now());
    for (const NeighbourSnapshot& neighbour : snapshot.neighbours) {
      const auto state = state_of(neighbour.node.incarnation);
      state->decompressor.restore(neighbour.contexts);
      state->protect.restore(neighbour.protect);
      state->retransmit.restore(neighbour.retransmit);
    }
    context_.rx.restore(snapshot, Clock::now());
    context_.tx.enter()->restore(snapshot, Clock::now());
  }

  /// While the link is suspended, the nonces may belong to the next binary, so no frame leaves.
  void set_suspended(bool suspended) {
    suspended_ = suspended;
    set_socket(socket_);
  }
  [[nodiscard]] bool is_suspended() const { return suspended_; }
  void set_socket(const UdpSocket* socket) {
    socket_ = socket;
    context_.carrier.set_control_socket(suspended_ ? nullptr : socket);
  }
  [[nodiscard]] ArpGuard& arp_guard() const { return context_.carrier.arp_guard(); }

  Peering peering;
  Refusals refusals;

 private:
  void note_refused_key(const RefusedKey& refused) override {
    if (refused.trusted_as.empty()) {
      context_.log.warn("refusing {} at {}, whose key is not under 'trust': {}", refused.name,
                        refused.address.to_string(), format_key(refused.key));
    } else {
      context_.log.warn(
          "refusing {} at {}: 'trust' has its key under '{}', and that must be the 'name' in its own config",
          refused.name, refused.address.to_string(), refused.trusted_as);
    }
  }

  void add_receive_keys(const SessionKeysPtr& keys, Incarnation incarnation) override {
    change_keys([&](auto& all) { all[keys->id()] = {keys, state_of(incarnation)}; });
  }

  void remove_receive_keys(KeyId id) override {
    change_keys([&](auto& all) { all.erase(id); });
    std::erase_if(states_, [](const auto& one) { return one.second.expired(); });
  }

  void set_tx_link(NeighbourId neighbour, Incarnation incarnation, const TxLink& link) override {
    const std::shared_ptr<NeighbourState> state = state_of(incarnation);
    state->id.store(neighbour, std::memory_order_relaxed);
    context_.tx.enter()->set_neighbour(neighbour, link, state);
  }

  void note_neighbour_change() override {
    neighbours_changed_ = true;
    context_.events.notify();
  }

  void remove_neighbour(NeighbourId neighbour) override {
    context_.tx.enter()->remove_neighbour(neighbour);
    note_neighbour_change();
  }

  void deliver_feedback(NeighbourId neighbour, std::span<const ContextFeedback> feedback) override {
    context_.tx.enter()->handle_feedback(neighbour, feedback);
  }

  void deliver(NeighbourId neighbour, Bytes packet) override {
    if (packets_.size() == kMaxRoutingPackets) return refuse(DropReason::link_limit, {});
    packets_.emplace_back(neighbour, Blob(packet.begin(), packet.end()));
    context_.events.notify();
  }

  void refuse(DropReason reason, const Address& sender) override { refusals.refuse(reason, sender); }

  template <class Change>
  void change_keys(Change change) {
    auto in = context_.mailbox.contents.enter();
    change(in->keys);
    context_.mailbox.keys_changed.store(true, std::memory_order_release);
    context_.mailbox.wake_reader();
  }

  std::shared_ptr<NeighbourState> state_of(Incarnation incarnation) {
    auto state = states_[incarnation].lock();
    if (state) return state;
    states_[incarnation] = state = std::make_shared<NeighbourState>();
    state->reassembly_key = static_cast<KeyId>(static_cast<std::uint32_t>(incarnation));
    return state;
  }

  Context context_;
  const UdpSocket* socket_ = nullptr;
  bool suspended_ = false;
  std::map<Incarnation, std::weak_ptr<NeighbourState>> states_;
  std::vector<std::pair<NeighbourId, Blob>> packets_;
  bool neighbours_changed_ = false;
};

LinkControl::LinkControl(const Context& context, DriverId driver)
    : mailbox_(context.mailbox), state_(std::make_unique<Monitor<State>>("link control", context, driver)) {}

LinkControl::~LinkControl() {
  process_.abort();
  mailbox_.control_wakeup.ring();
  process_ = {};
  state_->enter()->peering.disconnect_all(Clock::now());
}

LinkEvents LinkControl::collect() { return state_->enter()->collect(); }

void LinkControl::send_routing(NeighbourId neighbour, Bytes packet) {
  state_->enter()->peering.send_routing(neighbour, packet);
}

void LinkControl::set_peers(const PeerAddresses& peers) {
  state_->enter()->peering.set_peers(peers, Clock::now());
  mailbox_.control_wakeup.ring();
}

void LinkControl::redial(const std::vector<PeerEndpoint>& endpoints) {
  state_->enter()->peering.redial(endpoints, Clock::now());
  mailbox_.control_wakeup.ring();
}

std::vector<NeighbourInfo> LinkControl::neighbours() { return state_->enter()->neighbours(); }

std::vector<PeerInfo> LinkControl::unanswered() { return state_->enter()->peering.unanswered(Clock::now()); }

std::vector<RefusedKey> LinkControl::refused_keys() { return state_->enter()->peering.refused_keys(Clock::now()); }

LinkSnapshot LinkControl::suspend() { return state_->enter()->suspend(); }

void LinkControl::resume() {
  state_->enter()->set_suspended(false);
  mailbox_.control_wakeup.ring();
}

void LinkControl::restore(const LinkSnapshot& snapshot) { state_->enter()->restore(snapshot); }

PacketStats LinkControl::stats() { return state_->enter()->refusals.counters.read(); }

void LinkControl::configure(const Peering::Settings& settings, std::optional<Start> start) {
  state_->enter()->peering.configure(settings, Clock::now());
  if (start) process_.abort();
  mailbox_.control_wakeup.ring();
  if (!start) return;
  process_ = {};
  state_->enter()->set_socket(&start->socket->socket);
  socket_ = std::move(start->socket);
  process_ = start->process.release();
}

void LinkControl::serve() {
  Blob buffers(kReadSlots * kSlotBytes);
  BatchReader reader;
  for (std::size_t slot = 0; slot < kReadSlots; ++slot) {
    reader.set_buffer(slot, std::span(buffers).subspan(slot * kSlotBytes, kSlotBytes));
  }
  bool was_suspended = false;
  for (Clock::time_point next_arp_check;; this_process::check_abort()) {
    if (Clock::now() >= next_arp_check && state_->enter()->arp_guard().is_active()) {
      UnresolvedAddresses unresolved = read_unresolved_addresses();
      state_->enter()->arp_guard().update(std::move(unresolved), socket_->socket.send_buffer_fill());
      next_arp_check = after(ArpGuard::kPeriod);
    }
    auto due = Clock::time_point::max();
    int socket = -1;  // While we are suspended, frames wait in the socket for whichever binary goes on.
    if (auto in = state_->enter(); !in->is_suspended()) {
      // After an upgrade that failed, the hellos that have waited are read before any timer runs.
      due = was_suspended ? Clock::now() : in->peering.advance(Clock::now());
      socket = socket_->socket.fd();
    }
    was_suspended = socket < 0;
    std::array<pollfd, 2> sources{{{socket, POLLIN, 0}, {mailbox_.control_wakeup.fd(), POLLIN, 0}}};
    ::poll(sources.data(), sources.size(), timeout_ms(due, Clock::now()));
    if (sources[0].revents != 0) read_socket(reader, buffers);
    if (sources[1].revents != 0) read_mailbox();
  }
}

// All that waits is read before the timers run, so that a stall of our own does not look like a silent neighbour.
void LinkControl::read_socket(BatchReader& reader, Blob& buffers) {
  for (int read = 0; read < kReadsPerTurn; ++read) {
    auto in = state_->enter();
    if (in->is_suspended()) return;
    const auto trains = reader.read(socket_->socket, kReadSlots).trains;
    for (std::size_t slot = 0; const ReceivedTrain& train : trains) {
      in->receive(std::span(buffers).subspan(slot++ * kSlotBytes, train.size),
                  {train.remote, train.local.value_or(Ip{})});
    }
    if (trains.size() < kReadSlots) return;
  }
}

void LinkControl::read_mailbox() {
  mailbox_.control_wakeup.clear();
  const auto new_endpoints = std::exchange(mailbox_.contents.enter()->new_endpoints, {});
  const auto feedback = std::exchange(mailbox_.contents.enter()->feedback, {});
  const auto reports = std::exchange(mailbox_.contents.enter()->arrival_reports, {});
  auto missteered_frames = std::exchange(mailbox_.contents.enter()->control_frames, {});
  auto in = state_->enter();
  for (const auto& [key, endpoint] : new_endpoints) in->peering.update_endpoint(key, endpoint, Clock::now());
  for (const auto& [key, items] : feedback) in->peering.send_feedback(key, items);
  for (const auto& [key, report] : reports) in->peering.send_arrival_report(key, report);
  for (MissteeredFrame& missteered : missteered_frames) in->receive(missteered.frame, missteered.from);
}

}  // namespace mesagate::link
