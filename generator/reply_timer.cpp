#include "generator/reply_timer.hpp"

namespace mesagate::generator {

void ReplyTimer::expect(Clock::time_point due) {
  ++unanswered_;
  pending_.push_back(due);
  if (pending_.size() > max_pending_) give_up();
}

void ReplyTimer::count(Bytes reply, Clock::time_point now, DeliveryStats& stats, bool wrong) {
  if (unanswered_ == 0) {
    ++stats.duplicated;
    return;
  }
  --unanswered_;
  ++(wrong ? stats.wrong : stats.received);
  if (!wrong) stats.received_bytes += reply.size();
  while (pending_.size() > 1 && now - pending_.front() > wait_) give_up();
  overlapped_ = overlapped_ || pending_.size() != 1;
  if (pending_.empty()) return;
  if (!wrong) stats.latency.add(now - pending_.front());
  pending_.pop_front();
}

void ReplyTimer::give_up_all() {
  while (!pending_.empty()) give_up();
}

void ReplyTimer::start_afresh() {
  give_up_all();
  unanswered_ = 0;
}

void ReplyTimer::give_up() {
  pending_.pop_front();
  gave_up_ = true;
}

}  // namespace mesagate::generator
