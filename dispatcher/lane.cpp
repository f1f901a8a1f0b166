#include "dispatcher/lane.hpp"

namespace mesagate {
namespace {

/// Lends an empty batch, whose return shows that the lane has come as far.
class Fence final : Lender {
 public:
  void pass_through(Inbox& inbox) {
    marker_->lender = this;
    inbox.deliver(BatchPtr(marker_.get()));
    returned_.wait();
  }

 private:
  void take_back(Batch& /*batch*/) noexcept override { returned_.notify(); }

  std::unique_ptr<Batch> marker_ = std::make_unique<Batch>(0);
  NakedCondition returned_;
};

}  // namespace

Lane::Lane(ProcessOptions options, Monitor<Table>& router, SessionBudget& budget, Log& log)
    : monitor_("dispatcher", router, budget, log), process_(fork_service(std::move(options), [this] { serve(); })) {}

void Lane::serve() {
  for (;;) {
    auto in = monitor_.enter();
    if (const BatchPtr batch = inbox_.collect()) {
      const auto now = Clock::now();
      in->forward(*batch, now);
      in->expire(now);
    } else if (in.wait(inbox_.arrival(), {.deadline = in->next_expiry()}) == Wake::timed_out) {
      in->expire(Clock::now());
    }
  }
}

void Lane::catch_up() { Fence().pass_through(inbox_); }

void Lane::review_sessions() {
  constexpr std::size_t kSessionsPerEntry = 64;
  const std::vector<FlowId> ids = monitor_.enter()->sessions().ids();
  for (std::size_t done = 0; done < ids.size(); done += kSessionsPerEntry) {
    monitor_.enter()->review(std::span(ids).subspan(done, std::min(kSessionsPerEntry, ids.size() - done)));
  }
  inbox_.arrival().notify();  // the next expiry may be sooner now
}

}  // namespace mesagate
