#include "drivers/link/protect/receiver.hpp"

namespace mesagate::link::protect {

bool Receiver::receive(Bytes text, Clock::time_point now, Effects& effects) {
  WireReader in(text);
  const SeriesHeader header = SeriesHeader::read(in);
  if (header.kind == Kind::report) {
    const Report report = Report::read(header, in);
    if (in.ok()) effects.hear_report(report);
    return in.ok();
  }
  if (!in.ok()) return false;
  if (header.kind == Kind::copy) {
    if (copies_.admit(header.number)) effects.deliver(in.rest(), header.kind);
    return true;
  }

  if (const auto report = losses_.count(header.number, now)) effects.send_report(*report);
  if (!originals_.admit(header.number)) return true;  // it has been rebuilt already
  if (header.kind == Kind::original) effects.deliver(in.rest(), header.kind);
  if (!keep(header, in.rest())) return true;
  const Kept* parity = header.kind == Kind::parity ? &slot_of(header.number) : parity_that_covers(header.number);
  return parity == nullptr || repair(*parity, effects);
}

Receiver::Kept* Receiver::find(std::uint64_t number, Kind kind) {
  Kept& kept = slot_of(number);
  return kept.header.number == number && kept.header.kind == kind ? &kept : nullptr;
}

bool Receiver::is_displaced(std::uint64_t number) {
  const std::uint64_t holder = slot_of(number).header.number;
  return holder > number && is_same_series(holder, number);
}

bool Receiver::keep(const SeriesHeader& header, Bytes body) {
  kept_.resize(kKeptFrames);
  if (is_displaced(header.number)) return false;
  Kept& slot = slot_of(header.number);
  slot.header = header;
  if (header.kind == Kind::original) {
    make_symbol(body, slot.symbol);
    return true;
  }
  slot.symbol.assign(body.begin(), body.end());
  last_parity_ = is_same_series(last_parity_, header.number) ? std::max(last_parity_, header.number) : header.number;
  return true;
}

// Only an original that was overtaken by its parity finds any.
const Receiver::Kept* Receiver::parity_that_covers(std::uint64_t original) {
  const std::uint64_t last = std::min(last_parity_, original + kMaxOriginals + kMaxParity);
  for (std::uint64_t number = original + 1; number <= last; ++number) {
    if (const Kept* parity = find(number, Kind::parity)) return parity->header.block() <= original ? parity : nullptr;
  }
  return nullptr;
}

bool Receiver::repair(const Kept& parity, Effects& effects) {
  const SeriesHeader header = parity.header;
  const std::size_t size = parity.symbol.size();
  present_.clear();
  missing_.clear();
  for (std::size_t index = 0; index < header.originals; ++index) {
    const std::uint64_t number = header.block() + index;
    if (const Kept* original = find(number, Kind::original)) {
      if (original->symbol.size() > size) return false;
      present_.push_back({index, nullptr});
    } else if (originals_.is_fresh(number) && !is_displaced(number)) {
      missing_.push_back({index, nullptr});
    } else {
      return true;  // newer frames have taken the place of this block
    }
  }
  find_parity(header, size);
  if (missing_.empty() || parity_.size() < missing_.size()) return true;

  for (auto* symbols : {&present_, &missing_}) {
    for (ReedSolomon::Symbol& symbol : *symbols) {
      Kept& slot = slot_of(header.block() + symbol.index);
      slot.header = {Kind::original, header.block() + symbol.index};
      slot.symbol.resize(size);
      symbol.bytes = slot.symbol.data();
    }
  }
  code_.rebuild(present_, parity_, missing_, size);
  return deliver_rebuilt(header.block(), effects);
}

// Finds as many of the block's parity frames as there are originals missing, or else all.
void Receiver::find_parity(const SeriesHeader& header, std::size_t size) {
  parity_.clear();
  for (std::size_t index = 0; index < kMaxParity && parity_.size() < missing_.size(); ++index) {
    Kept* one = find(header.block() + header.originals + index, Kind::parity);
    const bool belongs = one != nullptr && one->header.index == index && one->header.originals == header.originals;
    if (belongs && one->symbol.size() == size) parity_.push_back({index, one->symbol.data()});
  }
}

bool Receiver::deliver_rebuilt(std::uint64_t block, Effects& effects) {
  bool makes_sense = true;
  for (const ReedSolomon::Symbol& symbol : missing_) {
    const auto payload = payload_of(slot_of(block + symbol.index).symbol);
    if (originals_.admit(block + symbol.index) && payload) effects.deliver(*payload, Kind::parity);
    makes_sense = makes_sense && payload.has_value();
  }
  return makes_sense;
}

}  // namespace mesagate::link::protect
