#include "drivers/link/frame.hpp"

namespace mesagate::link {
namespace {

constexpr std::uint64_t kControlNonces = 1ULL << 62U;

std::uint64_t nonce_for(FrameType type, std::uint64_t counter) {
  return type == FrameType::control ? kControlNonces + counter : counter;
}

}  // namespace

std::optional<FrameHeader> FrameHeader::read(Bytes frame) {
  WireReader in(frame);
  FrameHeader header{
      .version = in.get_up_to(Version::latest), .type = in.get_up_to(FrameType::response), .key = in.get<KeyId>()};
  const bool is_handshake = header.type > FrameType::control;
  in.require(frame.size() >= kOverheadBytes &&
             (is_handshake ? header.version == kHandshakeVersion : header.version >= Version::oldest));
  if (!is_handshake) header.counter = in.get_up_to(kControlNonces - 1);
  return in.ok() ? std::optional(header) : std::nullopt;
}

void seal_frame(const FrameKey& key, FrameType type, std::uint64_t counter, std::span<std::uint8_t> frame) {
  WireWriter out(frame);
  out.put(key.version);
  out.put(type);
  out.put(key.id);
  out.put(counter);
  noise::seal(key.key, nonce_for(type, counter), frame.subspan(kHeaderBytes));
}

// A window of another size cannot be mapped onto ours, so then everything up to its newest counter counts as seen.
void ReplayWindow::restore(const Snapshot& snapshot) {
  newest_ = snapshot.newest;
  words_.fill(UINT64_MAX);
  words_[newest_ / 64 % kWords] >>= 63 - newest_ % 64;
  if (snapshot.words.size() == kWords) std::copy(snapshot.words.begin(), snapshot.words.end(), words_.begin());
}

bool ReplayWindow::is_fresh(std::uint64_t counter) const {
  if (counter > newest_) return true;
  return newest_ - counter < (kWords - 1) * 64 && (words_[counter / 64 % kWords] >> counter % 64 & 1U) == 0;
}

void ReplayWindow::mark(std::uint64_t counter) {
  if (counter > newest_) {
    const std::uint64_t passed = std::min(counter / 64 - newest_ / 64, kWords);
    for (std::uint64_t word = 1; word <= passed; ++word) words_[(newest_ / 64 + word) % kWords] = 0;
    newest_ = counter;
  }
  words_[counter / 64 % kWords] |= 1ULL << counter % 64;
}

std::variant<Bytes, DropReason> FrameOpener::open(const FrameHeader& header, std::span<std::uint8_t> frame) {
  // The tag does not cover the version. The key id, the type and the counter all go into the choice of key and nonce.
  if (header.version != key_.version) return DropReason::unauthenticated;
  const auto text = noise::unseal(key_.key, nonce_for(header.type, header.counter), frame.subspan(kHeaderBytes));
  if (!text) return DropReason::unauthenticated;
  if (!window_.is_fresh(header.counter)) return DropReason::replayed;
  window_.mark(header.counter);
  return *text;
}

}  // namespace mesagate::link
