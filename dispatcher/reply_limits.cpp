#include "dispatcher/reply_limits.hpp"

#include "dispatcher/lane_capture.hpp"
#include "packet/dns/message.hpp"

namespace mesagate {

void ReplyLimits::apply(Run& replies, Clock::time_point now) {
  const Session& session = *replies.session;
  TrafficStats own = session.traffic();
  std::size_t kept = 0;
  for (Datagram reply : replies.datagrams) {
    const std::optional<Bytes> passed =
        pass(session.flow(), *session.policy().limits, session.policy().dns, reply.payload, own, now);
    if (!passed) continue;
    own.in.add(passed->size());
    reply.payload = *passed;
    replies.datagrams[kept++] = reply;
  }
  replies.datagrams = replies.datagrams.first(kept);
}

std::optional<Bytes> ReplyLimits::pass(const Flow& flow, const Limits& limits, bool is_dns, Bytes reply,
                                       const TrafficStats& own, Clock::time_point now) {
  DatagramFilters& filters = lane_.router.filters();
  const std::optional<DropReason> reason = filters.check_reply(flow, limits, reply.size(), own, now);
  if (!reason) return reply;
  capture::drop_payload(lane_.counters, {*reason}, flow, Direction::replies, reply);
  std::optional<Blob> answer = is_dns && reason == DropReason::amplification ? dns::truncate(reply) : std::nullopt;
  if (!answer || filters.check_reply(flow, limits, answer->size(), own, now)) return std::nullopt;
  lane_.counters.copied.add();
  lane_.events.add("dns_answers_truncated");
  return truncated_.at(next_truncated_++ % truncated_.size()) = std::move(*answer);
}

}  // namespace mesagate
