#include "generator/dns/query_tracker.hpp"

namespace mesagate::generator {
namespace {

constexpr std::size_t kFlagsByte = 2;
constexpr unsigned kAnswerFlag = 0x80;
constexpr unsigned kTruncatedFlag = 0x02;

bool has_flag(Bytes message, unsigned flag) {
  return message.size() >= dns::kHeaderBytes && (message[kFlagsByte] & flag) != 0;
}

}  // namespace

void QueryTracker::add_flow(std::size_t ids) {
  flows_.push_back({.first_id = static_cast<std::uint16_t>(random_()), .ids = std::min<std::size_t>(ids, 65536)});
}

void QueryTracker::expect(std::uint32_t flow, std::span<std::uint8_t> query, Clock::time_point due,
                          Clock::time_point now) {
  Flow& sender = flows_[flow];
  const std::size_t slot = take_slot(sender);
  dns::set_id(query, static_cast<std::uint16_t>(sender.first_id + slot));

  if (spare_.empty()) spare_.emplace_back();
  sender.slots[slot] = {State::open, spare_.begin()};
  open_.splice(open_.end(), spare_, spare_.begin());
  ++sender.pending;

  const dns::Query read = dns::read_query(query).value_or(dns::Query());
  OpenQuery& open = open_.back();
  open = {flow, slot, due, now + load_.wait, std::move(open.question), read.opcode};
  open.question.assign(read.question.begin(), read.question.end());
}

// Ids are used in turn, so that as much time as possible passes before one means another query.
std::size_t QueryTracker::take_slot(Flow& flow) {
  if (flow.slots.size() < flow.ids) {
    flow.slots.emplace_back();
    return flow.slots.size() - 1;
  }
  if (flow.pending == flow.ids) {
    close(flow.slots[flow.next], State::given_up);
    ++dns_.out_of_ids;
  }
  while (flow.slots[flow.next].state == State::open) flow.next = (flow.next + 1) % flow.ids;
  return std::exchange(flow.next, (flow.next + 1) % flow.ids);
}

void QueryTracker::count(std::uint32_t flow, Bytes reply, Clock::time_point now) {
  std::vector<Slot>& slots = flows_[flow].slots;
  const auto slot = static_cast<std::uint16_t>(dns::id_of(reply) - flows_[flow].first_id);
  if (slot >= slots.size() || !has_flag(reply, kAnswerFlag)) {
    ++dns_.unmatched;
  } else if (slots[slot].state == State::open) {
    count_answer(slots[slot], reply, now);
  } else {
    ++(std::exchange(slots[slot].state, State::answered) == State::given_up ? dns_.late : stats_.duplicated);
  }
}

void QueryTracker::count_answer(Slot& slot, Bytes reply, Clock::time_point now) {
  const auto rcode = dns::read_answer(reply, {.question = slot.query->question, .opcode = slot.query->opcode});
  if (!rcode) {
    ++dns_.unmatched;
    return;
  }
  const auto index = static_cast<std::size_t>(*rcode);
  ++dns_.rcodes.at(index);
  dns_.truncated += has_flag(reply, kTruncatedFlag) ? 1U : 0U;
  if (load_.rcodes[index] && load_.has_expected_content(reply)) {
    ++stats_.received;
    stats_.received_bytes += reply.size();
    stats_.latency.add(now - slot.query->due);
  } else {
    ++stats_.wrong;
  }
  close(slot, State::answered);
}

std::optional<std::uint32_t> QueryTracker::give_up_overdue(Clock::time_point now) {
  if (now < next_deadline()) return std::nullopt;
  const std::uint32_t flow = open_.front().flow;
  close(flows_[flow].slots[open_.front().slot], State::given_up);
  return flow;
}

void QueryTracker::close(Slot& slot, State state) {
  --flows_[slot.query->flow].pending;
  spare_.splice(spare_.begin(), open_, slot.query);
  slot = {state};
}

}  // namespace mesagate::generator
