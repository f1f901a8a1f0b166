#include "dispatcher/lane.hpp"

namespace mesagate {
namespace {

constexpr std::size_t kSessionsPerEntry = 64;

/// Sends an empty batch through the inbox. Its return shows that the lane has dealt with all that came before it.
class Fence final : BatchOwner {
 public:
  void pass_through(Inbox& inbox) {
    marker_->owner = this;
    inbox.deliver(BatchPtr(marker_.get()));
    returned_.wait();
  }

 private:
  void take_back(Batch& /*batch*/) noexcept override { returned_.notify(); }

  std::unique_ptr<Batch> marker_ = std::make_unique<Batch>(0);
  NakedCondition returned_;
};

}  // namespace

Lane::Lane(ProcessOptions options, LaneId id, const LaneContext& context)
    : router_(context.router),
      inbox_(options.priority.value_or(this_process::priority()), [this] { return try_to_serve(); }),
      ranking_watch_(context.budget.sources, inbox_.arrival()),
      monitor_("dispatcher", id, context),
      process_(fork_service(std::move(options), [this] { serve(); })) {}

void Lane::serve() {
  for (;;) {
    auto in = monitor_.enter();
    if (forward_next(*in)) continue;
    // An earlier time that a reader has asked for is kept, or every short session would wake this process anew.
    if (in->wakes_at <= Clock::now()) in->wakes_at = Clock::time_point::max();
    in->wakes_at = in->frozen ? Clock::time_point::max() : std::min(in->wakes_at, in->next_expiry());
    const Wake wake = in.wait(inbox_.arrival(), {.deadline = in->wakes_at});
    if (wake == Wake::timed_out && !in->frozen) in->expire(Clock::now());
  }
}

bool Lane::try_to_serve() {
  constexpr int kMostBatches = 4;  // then the reader goes back to its sockets
  bool done = false;
  monitor_.try_with([&](auto& in) {
    int batches = 0;
    while (batches < kMostBatches && forward_next(*in)) ++batches;
    const auto next_expiry = in->next_expiry();
    done = batches < kMostBatches && next_expiry >= in->wakes_at;
    in->wakes_at = std::min(in->wakes_at, next_expiry);
  });
  return done;
}

bool Lane::forward_next(State& state) {
  const BatchPtr batch = inbox_.collect();
  if (!batch) return false;
  state.forward(*batch, Clock::now());
  const auto now = Clock::now();
  state.latency.add(now - batch->started, batch->datagrams().size());
  if (!state.frozen) state.expire(now);
  return true;
}

void Lane::catch_up() { Fence().pass_through(inbox_); }

template <class Visit>
void Lane::in_portions(std::span<const SessionId> ids, Visit visit) {
  for (std::size_t done = 0; done < ids.size(); done += kSessionsPerEntry) {
    visit(*monitor_.enter(), ids.subspan(done, std::min(kSessionsPerEntry, ids.size() - done)));
  }
}

std::vector<SessionId> Lane::sessions_of(const ClientFilter& clients) {
  SessionSearch search(clients);
  while (monitor_.enter()->sessions().advance(search)) {
  }
  return {search.found().begin(), search.found().end()};
}

void Lane::review_sessions() {
  const std::vector<SessionId> all = monitor_.enter()->sessions().ids();
  in_portions(all, [](State& state, std::span<const SessionId> ids) { state.sessions().review(ids, Clock::now()); });
  inbox_.arrival().notify();  // the next expiry may be sooner now
}

std::size_t Lane::apply_ban(const Prefix& clients) {
  monitor_.enter()->deny_held(clients);
  monitor_.enter()->features.queries().outdate(clients);
  std::size_t ended = 0;
  in_portions(sessions_of({clients}), [&](State& state, std::span<const SessionId> ids) {
    for (const SessionId id : ids) {
      Session* session = state.sessions().find(id);
      if (session == nullptr || session->flow().is_remote()) continue;
      session->outdate_plan();
      state.sessions().review({&id, 1}, Clock::now());
      if (state.sessions().find(id) == nullptr) ++ended;
    }
  });
  return ended;
}

std::size_t Lane::close(const ClientFilter& clients) {
  std::size_t ended = 0;
  in_portions(sessions_of(clients), [&](State& state, std::span<const SessionId> ids) {
    for (const SessionId id : ids) {
      Session* session = state.sessions().find(id);
      if (session == nullptr) continue;
      state.sessions().end(*session, "command", Clock::now());
      ++ended;
    }
  });
  return ended;
}

void Lane::configure_offload(const offload::Setup& setup) {
  if (setup.table && !table_watch_) table_watch_.emplace(router_.table(), inbox_.arrival());
  if (!setup.table) table_watch_.reset();
  monitor_.enter()->features.offloader().configure(setup, Clock::now());
  for (;;) {
    auto in = monitor_.enter();
    if (!in->features.offloader().is_in_round()) return;
    in->features.offloader().advance(Clock::now());
  }
}

void Lane::freeze(bool frozen) {
  {
    auto in = monitor_.enter();
    in->frozen = frozen;
    if (frozen) in->drop_held();
  }
  inbox_.arrival().notify();
}

void Lane::record(std::size_t most, std::vector<SessionRecord>& into) {
  const std::vector<SessionId> first = monitor_.enter()->sessions().ids(most);
  in_portions(first, [&](State& state, std::span<const SessionId> ids) { state.sessions().record(ids, into); });
}

std::size_t Lane::record(const ClientFilter& clients, std::size_t most, std::vector<SessionRecord>& into) {
  const std::vector<SessionId> found = sessions_of(clients);
  const std::span<const SessionId> first = std::span(found).first(std::min(most, found.size()));
  into.reserve(into.size() + first.size());  // so that it does not grow inside the monitor
  in_portions(first, [&](State& state, std::span<const SessionId> ids) { state.sessions().record(ids, into); });
  return found.size();
}

LaneStats Lane::read() {
  auto in = monitor_.enter();
  return {in->stats(), in->latency, in->events()};
}

}  // namespace mesagate
