// Kanodia's mailbox. Senders take an envelope from the ring, post it to the queue and ring the bell, all without a
// lock, so a sender may be an interrupt handler. Only the receiver ever sleeps.
#include <mesagate/monitor/mpsc_queue.hpp>
#include <mesagate/monitor/resource_ring.hpp>

#include "expect.hpp"

struct Message {
  std::size_t sender = 0;
  int number = 0;
};

class Mailbox {
 public:
  /// False if the box is full.
  bool send(Message message) noexcept {
    const auto slot = free_.assign();
    if (!slot) return false;
    Envelope& envelope = envelopes_[*slot];
    envelope.slot = *slot;
    envelope.message = message;
    posted_.push(envelope);
    bell_.notify();
    return true;
  }

  Message receive() {
    const Envelope* envelope = posted_.pop();
    for (; envelope == nullptr; envelope = posted_.pop()) bell_.wait();
    const Message message = envelope->message;
    free_.release(envelope->slot);
    return message;
  }

 private:
  static constexpr std::uint32_t kEnvelopes = 16;
  struct Envelope : mesagate::QueueLink {
    std::uint32_t slot = 0;
    Message message;
  };

  std::vector<Envelope> envelopes_ = std::vector<Envelope>(kEnvelopes);
  mesagate::ResourceRing free_{kEnvelopes};
  mesagate::MpscQueue<Envelope> posted_;
  mesagate::NakedCondition bell_;
};

int main() {
  constexpr int kSenders = 3;
  constexpr int kEach = 2000;
  Mailbox mailbox;
  const auto senders = mesagate::fork([&] {
    in_parallel(kSenders, [&](int sender) {
      for (int number = 0; number < kEach; ++number) {
        yield_until([&] { return mailbox.send({static_cast<std::size_t>(sender), number}); });
      }
    });
  });
  std::vector<int> next(kSenders);
  for (int count = 0; count < kSenders * kEach; ++count) {
    const Message message = mailbox.receive();
    expect(message.number == next.at(message.sender)++, "each sender's messages arrive once, and in order");
  }
}
