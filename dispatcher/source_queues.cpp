#include "dispatcher/source_queues.hpp"

#include "dispatcher/session.hpp"

namespace mesagate {

void SourceQueues::add(Session& session) {
  session.hooks.source = {.listed_at = uncounted_.size()};
  uncounted_.push_back(&session);
}

void SourceQueues::remove(Session& session) {
  const Position position = session.hooks.source;
  if (!position.source) {
    uncounted_.back()->hooks.source.listed_at = position.listed_at;
    uncounted_.at(position.listed_at) = uncounted_.back();
    uncounted_.pop_back();
    return;
  }
  const auto own = queues_.find(*position.source);
  own->second.remove(session);
  if (own->second.size() == 0) queues_.erase(own);
  ranking_.remove(*position.source);
}

void SourceQueues::follow(Session& session) {
  const std::optional<SourceId> source = session.hooks.source.source;
  if (!source || source == ranking_.source_of(session.flow(), session.policy())) return;
  remove(session);
  add(session);
}

void SourceQueues::count_some() {
  constexpr int kMostAtOnce = 256;
  for (int counted = 0; counted < kMostAtOnce && has_uncounted(); ++counted) {
    Session& session = *uncounted_.back();
    uncounted_.pop_back();
    const SourceId source = ranking_.source_of(session.flow(), session.policy());
    session.hooks.source.source = source;
    EvictionQueues& own = queues_.try_emplace(source, EvictionQueues::Of::source).first->second;
    own.add(session, session.hooks.eviction.on_probation);
    ranking_.add(source);
  }
}

EvictionQueues* SourceQueues::find(SourceId source) {
  const auto found = queues_.find(source);
  return found == queues_.end() ? nullptr : &found->second;
}

}  // namespace mesagate
