// A real sender and receiver of `protect: retransmit`, whose frames are lost, repeated and reordered, and among them
// whatever a faulty neighbour might send.
#include <set>

#include "drivers/link/retransmit/receiver.hpp"
#include "drivers/link/retransmit/sender.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

namespace retransmit = link::retransmit;

enum class RetransmitStep : std::uint8_t { send, wait, arrive, lose, upgrade, distort, inject };

class RetransmittingLink {
 public:
  void step(WireReader& in) {
    const RetransmitStep kind = choose(in, RetransmitStep::inject);
    const auto number = in.get<std::uint8_t>();
    switch (kind) {
      case RetransmitStep::send: return send(1 + number % 16U, number / 64);
      case RetransmitStep::wait: return wait(std::chrono::milliseconds(number));
      case RetransmitStep::arrive: return arrive(number % 32U);
      case RetransmitStep::lose: next_frame_ += static_cast<std::size_t>(number % 16) - 4; return;  // or repeat
      case RetransmitStep::upgrade: return receiver_.restore(std::exchange(receiver_, {}).snapshot());
      case RetransmitStep::distort: return distort(number, in.get<std::uint8_t>());
      case RetransmitStep::inject: is_honest_ = false; return receive(take_blob(in));
    }
  }

  void check_resting() {
    ensure(resent_bytes_ <= std::size_t{sent_} * kBodyBytes / 2 + 70'000, "little more than the originals is sent");
    wait(std::chrono::minutes(1));
    ensure(kept_bytes_ == 0, "nothing is kept for ever");
    ensure(std::min(sender_.next_due(), receiver_.next_due()) == Clock::time_point::max(), "an idle link has no timer");
  }

 private:
  static constexpr std::size_t kBodyBytes = 1000;

  void send(unsigned count, std::uint8_t dscp) {
    for (Blob body(kBodyBytes); count > 0; --count, ++sent_) {
      WireWriter(body).put(sent_);
      const retransmit::GivenUp contents{.datagrams = 1, .cut_record = sent_};
      emit_({sender_.add(body, contents, dscp, now_ + std::chrono::milliseconds(200), now_), body});
    }
  }

  void wait(Duration time) {
    now_ += time;
    sender_.advance(now_, emit_);
    receiver_.advance(now_, emit_);
    ensure(std::min(sender_.next_due(), receiver_.next_due()) > now_, "a link can sleep");
  }

  void arrive(unsigned count) {
    for (; count > 0 && !frames_.empty(); --count) receive(Blob(frames_[next_frame_++ % frames_.size()]));
  }

  void distort(std::size_t place, std::uint8_t bits) {
    if (frames_.empty()) return;
    is_honest_ = false;
    Blob text = frames_[next_frame_ % frames_.size()];
    text[place % 32 % text.size()] ^= bits;
    receive(text);
  }

  void receive(Bytes text) {
    const auto frame = retransmit::Frame::read(text);
    ensure(frame || !is_honest_, "real frames make sense");
    if (!frame) return;
    if (frame->header.kind == retransmit::Kind::acknowledgement) return sender_.hear(*frame, SIZE_MAX, now_, emit_);
    if (receiver_.receive(*frame, now_, [&](const retransmit::GivenUp& lost) { settle(lost.cut_record); }))
      settle(WireReader(frame->body).get<std::uint32_t>());
  }

  void settle(std::uint32_t number) {
    ensure(!is_honest_ || (number < sent_ && settled_.insert(number).second), "a frame is delivered or given up once");
  }

  std::size_t kept_bytes_ = 0;
  retransmit::Sender sender_{kept_bytes_, 0};
  retransmit::Receiver receiver_;
  std::vector<Blob> frames_;
  std::size_t resent_bytes_ = 0;
  retransmit::Emit emit_ = [this](const retransmit::Frame& frame) {
    ensure(frame.body.size() <= 1100, "acknowledgements and probes fit the smallest path");
    if (frame.header.kind == retransmit::Kind::retransmission) resent_bytes_ += frame.body.size();
    WireWriter out(frames_.emplace_back(retransmit::Header::kBytes + frame.body.size()));
    frame.header.write(out);
    out.put_bytes(frame.body);
  };
  Clock::time_point now_{std::chrono::hours(1)};
  std::uint32_t sent_ = 0;
  std::size_t next_frame_ = 0;
  std::set<std::uint32_t> settled_;
  bool is_honest_ = true;
};

void run_retransmit(Bytes input) {
  RetransmittingLink both_ends;
  for (WireReader in(input.first(std::min<std::size_t>(input.size(), 256))); !in.rest().empty();) both_ends.step(in);
  both_ends.check_resting();
}

// A frame is lost, and asked for in time or too late.
std::vector<Blob> retransmit_seeds() {
  using enum RetransmitStep;
  return {blob_of(send, 3, lose, 5, arrive, 3, wait, 5, arrive, 2, upgrade, 0, wait, 100, distort, 10, 1, arrive, 4),
          blob_of(send, 3, lose, 5, arrive, 3, wait, 250, arrive, 4, wait, 20, arrive, 4)};
}

}  // namespace

Target retransmit_target() { return {"retransmit", run_retransmit, retransmit_seeds}; }

}  // namespace mesagate::fuzz
