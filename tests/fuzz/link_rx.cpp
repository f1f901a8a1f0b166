// A link's receiving side, from the sealed frame to the batch. It gets the frames of a real LinkTx, lost, repeated and
// reordered, and among them whatever a stranger or a faulty neighbour might send. Both sides read the real clock, so
// no claim here depends on it; the targets `protect` and `reassembly` try the timers.
#include "drivers/link/link_rx.hpp"

#include <set>

#include "tests/fuzz/target.hpp"
#include "tests/support/memory_carrier.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::fuzz {
namespace {

enum class RxStep : std::uint8_t { send, arrive, lose, pass_feedback, rekey, stranger, inject, distort };

/// The keys are the same in both directions, so what is sent to the neighbour can be received as if from it.
class LoopedLink {
 public:
  explicit LoopedLink(WireReader& in) : version_(pick(in, {link::Version::v3, link::Version::v2, link::Version::v1})) {
    batcher_.set_lane_picker(all_into(inbox_));
    rekey(0);
  }

  void step(WireReader& in) {
    const RxStep kind = choose(in, RxStep::distort);
    const auto number = in.get<std::uint8_t>();
    switch (kind) {
      case RxStep::send: return send(1 + number % 8U, in);
      case RxStep::arrive: return arrive(number % 32U);
      case RxStep::lose: next_frame_ += static_cast<std::size_t>(number % 16) - 4; return;  // or repeat
      case RxStep::pass_feedback: return pass_feedback();
      case RxStep::rekey: return rekey(number);
      case RxStep::stranger: return send_as_stranger(take_blob(in));
      case RxStep::inject: return inject(take_blob(in));
      case RxStep::distort: return distort(number, in.get<std::uint8_t>());
    }
  }

  void check_resting() {
    rx_.on_tick(after(std::chrono::hours(1)), batcher_);
    collect();
    ensure(rx_.on_tick(after(std::chrono::hours(2)), batcher_) == Clock::time_point::max(),
           "an idle link has no timer");
    collect();
  }

 private:
  static constexpr NeighbourId kNeighbour{1};

  /// The link keeps the two newest keys.
  void rekey(std::size_t extra_bytes) {
    const link::FrameKey key{link::KeyId{++last_key_}, Key::random(), version_};
    keys_ = std::make_shared<link::SessionKeys>(key, key);
    mailbox_.contents.enter()->keys[key.id] = {keys_, neighbour_};
    mailbox_.contents.enter()->keys.erase(link::KeyId{last_key_ - 2});
    mailbox_.keys_changed = true;
    const link::TxPath path{.keys = keys_, .carrier = &carrier_, .endpoint = {}, .frame_bytes = 1232 + extra_bytes};
    tx_.enter()->set_neighbour(kNeighbour, {.best = path, .works = true}, neighbour_);
  }

  void send(unsigned count, WireReader& in) {
    // Flows from 4 on have a latency, and the last of them is in transit.
    const unsigned flow = in.get<std::uint8_t>() % 8U;
    const Envelope envelope{
        .kind = Envelope::Kind::reply, .to = GatewayId{flow / 7}, .from = GatewayId{1}, .flow = SessionId{flow}};
    const Egress egress{
        .kind = Egress::Kind::to_neighbour,
        .hops_left = 5,
        .treatment = {choose(in, Protection::retransmit), false, static_cast<std::uint16_t>(flow / 4 * 200)},
        .neighbour = kNeighbour,
        .header = envelope.encode()};
    const std::size_t size = pick(in, {2U, 100U, 1100U, 3000U}) + in.get<std::uint8_t>();
    std::vector<Blob> payloads(count);
    TxBatch batch;
    for (Blob& payload : payloads) {
      payload.assign(size, static_cast<std::uint8_t>(sent_));
      WireWriter(payload).put(sent_++);
      under_way_.insert(std::string(text_of(egress.header)).append(text_of(payload)));
      batch.add(egress, egress.header, payload, 0);
    }
    tx_.enter()->send(batch, Clock::now());
  }

  [[nodiscard]] const Blob& next_frame() { return carrier_.sent[next_frame_++ % carrier_.sent.size()].bytes; }

  void arrive(unsigned count) {
    for (; count > 0 && !carrier_.sent.empty(); --count) receive(next_frame());
  }

  void pass_feedback() {
    const auto feedback = std::exchange(mailbox_.contents.enter()->feedback, {});
    for (const auto& [key, items] : feedback) {
      ensure(items.size() <= link::kContextSlots, "the feedback that waits is bounded");
      tx_.enter()->handle_feedback(kNeighbour, items);
    }
  }

  void send_as_stranger(Blob frame) {
    const auto handled = [&] { return rx_.stats().all_dropped() + mailbox_.contents.enter()->control_frames.size(); };
    const std::uint64_t before = handled();
    ensure(receive(std::move(frame)) == 0 && handled() > before,
           "a stranger's frame is counted, or left to the control process");
  }

  void inject(Bytes text) {
    is_honest_ = false;
    Blob frame(link::kOverheadBytes + text.size());
    std::copy(text.begin(), text.end(), frame.begin() + link::kHeaderBytes);
    keys_->seal_data(frame);
    receive(std::move(frame));
  }

  /// A real frame with one byte changed before it is sealed gets further than one that the fuzzer has made up.
  void distort(std::size_t place, std::uint8_t bits) {
    if (carrier_.sent.empty()) return;
    Blob frame = next_frame();
    const auto opened = link::FrameOpener(keys_->receiving).open(link::FrameHeader::read(frame).value(), frame);
    const Bytes* text = std::get_if<Bytes>(&opened);
    if (text == nullptr) return;  // it is under an older key
    frame.at(link::kHeaderBytes + place % 64 % text->size()) ^= bits;
    inject(*text);
  }

  /// Returns how many datagrams the frame gave.
  std::size_t receive(Blob frame) {
    rx_.accept({.size = frame.size(), .segment = frame.size()}, frame, batcher_);
    return collect();
  }

  std::size_t collect() {
    batcher_.flush();
    std::size_t datagrams = 0;
    while (const BatchPtr batch = inbox_.collect()) {
      for (const Datagram& datagram : batch->datagrams()) check(datagram);
      datagrams += batch->datagrams().size();
    }
    return datagrams;
  }

  void check(const Datagram& datagram) {
    ensure(datagram.kind == Datagram::Kind::from_link, "what a link gives is marked so");
    if (!is_honest_) return;
    const Bytes record =
        datagram.payload.first(datagram.payload.size() - (datagram.has_trailer ? Datagram::kTrailerBytes : 0));
    ensure(datagram.hops == 5 && under_way_.erase(std::string(text_of(record))) == 1,
           "a datagram arrives once, and as it was sent");
  }

  const link::Version version_;
  BufferPool pool_{64U << 20U};
  PoolCache cache_{pool_};
  PacketCounters counters_{silent_log()};
  Inbox inbox_;
  Batcher batcher_{DriverId{2}, cache_, counters_};

  test::MemoryCarrier carrier_;
  std::shared_ptr<link::NeighbourState> neighbour_ = std::make_shared<link::NeighbourState>();
  link::SessionKeysPtr keys_;
  std::uint32_t last_key_ = 0;
  link::Mailbox mailbox_{[] {}};
  Monitor<link::LinkTx> tx_{"link tx", mailbox_, silent_log()};
  link::LinkRx rx_{mailbox_, tx_, silent_log()};

  std::size_t next_frame_ = 0;
  std::uint16_t sent_ = 0;
  std::set<std::string> under_way_;  // each with its envelope
  bool is_honest_ = true;
};

void run_link_rx(Bytes input) {
  constexpr int kMaxSteps = 48;
  WireReader in(input);
  LoopedLink looped(in);
  for (int step = 0; step < kMaxSteps && !in.rest().empty(); ++step) looped.step(in);
  looped.check_resting();
}

// For each version and protection: a flow gets its number, and then loses a frame.
std::vector<Blob> link_rx_seeds() {
  using enum RxStep;
  std::vector<Blob> seeds;
  for (const int version : {0, 2}) {
    for (const Protection protect :
         {Protection::none, Protection::repair, Protection::duplicate, Protection::retransmit}) {
      seeds.push_back(blob_of(version, send, 0, 0, protect, 0, 0, arrive, 2, pass_feedback, 0, send, 3, 0, protect, 3,
                              0, lose, 5, arrive, 20, distort, 3, 1));
    }
  }
  for (const int flow : {4, 7})
    seeds.push_back(blob_of(0, send, 3, flow, Protection::repair, 2, 0, lose, 5, arrive, 3, distort, 20, 1));
  return seeds;
}

}  // namespace

Target link_rx_target() { return {"link-rx", run_link_rx, link_rx_seeds}; }

}  // namespace mesagate::fuzz
