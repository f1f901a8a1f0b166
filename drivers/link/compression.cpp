#include "drivers/link/compression.hpp"

namespace mesagate::link {
namespace {

// A busy flow defines its number in every record of a round trip. One answer in this time is enough.
constexpr std::chrono::milliseconds kFeedbackSpacing{20};

// A collision costs only compression, so a fast hash of the gateways and the flow will do (Fibonacci hashing).
std::size_t hash_of_envelope(Bytes envelope) {
  WireReader in(envelope);
  std::uint64_t hash = in.get<std::uint16_t>();
  for (int field = 0; field < 3; ++field) hash = (hash ^ in.get<std::uint64_t>()) * 0x9e3779b97f4a7c15U;
  return hash >> 40U;
}

}  // namespace

std::optional<std::vector<ContextFeedback>> ContextFeedback::decode(Bytes body) {
  std::vector<ContextFeedback> items;
  WireReader in(body);
  while (!in.rest().empty()) items.push_back({in.get<ContextNumber>(), in.get<std::uint8_t>() != 0});
  return in.ok() ? std::optional(std::move(items)) : std::nullopt;
}

Blob ContextFeedback::encode(std::span<const ContextFeedback> items) {
  WireBuilder out;
  for (const ContextFeedback& item : items) {
    out.put(item.number);
    out.put(item.known);
  }
  return std::move(out.bytes);
}

// A flow gets its number with its second datagram, so that single queries cause no feedback.
EnvelopeCompressor::Choice EnvelopeCompressor::choose(Bytes envelope, Clock::time_point now) {
  const std::size_t index = hash_of_envelope(envelope) % sets_.size();
  if (!sets_[index]) sets_[index] = std::make_unique<Set>();
  Set& set = *sets_[index];
  Context* spare = nullptr;
  for (std::size_t way = 0; way < kWays; ++way) {
    Context& context = set[way];
    const Bytes stored = context.envelope.bytes();
    if (std::equal(stored.begin(), stored.end(), envelope.begin(), envelope.end())) {
      if (context.choice.form == RecordForm::full)
        context.choice = {RecordForm::defining,
                          static_cast<ContextNumber>(++generation_ * kContextSlots + index * kWays + way)};
      context.last_used = now;
      return context.choice;
    }
    const bool is_free = context.choice.form == RecordForm::full || now - context.last_used >= kIdleTime;
    if (is_free && (spare == nullptr || context.last_used < spare->last_used)) spare = &context;
  }
  if (spare != nullptr) {
    *spare = {.envelope = {}, .choice = {}, .last_used = now};
    spare->envelope.assign(envelope);
  }
  return {};
}

void EnvelopeCompressor::handle(const ContextFeedback& feedback) {
  const std::size_t slot = feedback.number % kContextSlots;
  if (!sets_[slot / kWays]) return;
  Choice& choice = (*sets_[slot / kWays])[slot % kWays].choice;
  if (choice.form != RecordForm::full && choice.number == feedback.number)
    choice.form = feedback.known ? RecordForm::compressed : RecordForm::defining;
}

std::variant<Bytes, DropReason> EnvelopeDecompressor::expand(Bytes record, Clock::time_point now, Blob& scratch,
                                                             std::vector<ContextFeedback>& feedback) {
  WireReader in(record);
  const auto form = in.get<RecordForm>();
  if (form != RecordForm::defining && form != RecordForm::compressed) return record;
  const auto number = in.get<ContextNumber>();
  const Bytes envelope = form == RecordForm::defining ? Envelope::at_start_of(in.rest()) : Bytes();
  if (!in.ok() || (form == RecordForm::defining && envelope.empty())) return DropReason::malformed;

  Context& context = contexts_[number % kContextSlots];
  if (form == RecordForm::defining) {
    if (context.number != number) {
      context.next_feedback = {};
      context.former = std::ranges::equal(context.envelope.bytes(), envelope) ? context.number : number;
    }
    context.number = number;
    context.envelope.assign(envelope);
  }
  const Bytes stored = context.envelope.bytes();
  const bool known = (context.number == number || context.former == number) && !stored.empty();
  if ((form == RecordForm::defining || !known) && now >= context.next_feedback) {
    context.next_feedback = now + kFeedbackSpacing;
    feedback.push_back({number, known});
  }
  if (form == RecordForm::defining) return in.rest();
  if (!known) return DropReason::reassembly;
  if (stored.size() + in.rest().size() > kDatagramBufferBytes) return DropReason::malformed;
  scratch.assign(stored.begin(), stored.end());
  scratch.insert(scratch.end(), in.rest().begin(), in.rest().end());
  return Bytes(scratch);
}

std::vector<ContextSnapshot> EnvelopeDecompressor::snapshot() const {
  std::vector<ContextSnapshot> all;
  for (const auto& [slot, context] : contexts_) {
    const Bytes envelope = context.envelope.bytes();
    if (!envelope.empty()) all.push_back({context.number, {envelope.begin(), envelope.end()}});
  }
  return all;
}

void EnvelopeDecompressor::restore(const std::vector<ContextSnapshot>& contexts) {
  for (const auto& [number, envelope] : contexts) {
    Context& context = contexts_[number % kContextSlots];
    context.number = context.former = number;
    context.envelope.assign(Envelope::at_start_of(envelope));
  }
}

}  // namespace mesagate::link
