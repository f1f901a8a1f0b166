// The part of SessionManager that makes room when sessions, ports or descriptors run short.
//
// While no source stands out in the SourceRanking, any session that is not protected may be evicted. Otherwise only
// those of the largest sources are. Such a source's new flow can replace only an unprotected session of its own.
// Anybody else's can replace a protected one too, if there is no other room.
//
// A lane can end only its own sessions, so with several lanes the largest sources are kept out of the last sixteenth.
// Other flows get in there at once, and the lanes of the largest sources are asked to free it again.
#include "dispatcher/session_manager.hpp"

namespace mesagate {
namespace {

constexpr std::chrono::seconds kRecountPeriod{5};
constexpr std::chrono::milliseconds kRecountPeriodInShortage{250};
constexpr std::chrono::seconds kSweepPeriod{1};
constexpr int kEvictionsPerSweep = 32;

// Parts of a resource, as Quota::would_leave_less_than() takes them.
constexpr std::uint32_t kHalf = 2;
constexpr std::uint32_t kReserve = 16;
constexpr std::uint32_t kLastReserve = 64;
constexpr std::uint32_t kNothing = UINT32_MAX;

bool is_among(std::span<const SourceId> sources, SourceId source) {
  return std::find(sources.begin(), sources.end(), source) != sources.end();
}

}  // namespace

bool SessionManager::would_leave_less_than(std::uint32_t parts, std::size_t more) const {
  return budget_.sessions.would_leave_less_than(parts, more) ||
         budget_.would_leave_few_sockets(parts, more + awaiting_sockets_);
}

bool SessionManager::make_room(const Flow& flow, const RoutePolicy& policy, Clock::time_point now) {
  budget_.ask_for_recount(kRecountPeriod, now);
  if (!would_leave_less_than(kHalf, 1)) return true;
  budget_.sources.ask_for_counts(now);
  sessions_.sources().count_some();
  if (!would_leave_less_than(kReserve, 2)) return true;

  const std::vector<SourceId> largest = largest_sources();
  const SourceId own = budget_.sources.source_of(flow, policy);
  const bool is_large = is_among(largest, own);
  const Sources giving_way = is_large ? Sources(&own, 1) : Sources(largest);
  // Ending up to two for each newcomer works off a shortage, and bounds the delay for this batch.
  const bool has_freed = free_room_for(1, giving_way, now);
  if (has_freed) free_room_for(1, giving_way, now);
  if (largest.empty() || (has_freed && budget_.sessions.used() < budget_.sessions.limit())) return true;
  if (is_large) return !is_kept_out(own) || evict(giving_way, now);

  const bool is_full = would_leave_less_than(kNothing, 1);
  if ((is_full || budget_.lanes > 1) && !take_from(largest, now) && is_full) evict({}, now);
  return true;
}

// A source may have its sessions in one lane, and a few in a lane of another priority, which have none to replace.
bool SessionManager::is_kept_out(SourceId source) {
  if (budget_.lanes == 1) return false;
  const EvictionQueues* here = sessions_.sources().find(source);
  const bool has_few_here = here == nullptr || 2 * here->size() * budget_.lanes < budget_.sources.sessions_of(source);
  return would_leave_less_than(has_few_here ? kLastReserve : kReserve, 2);
}

DropReason SessionManager::why_room_is_short() const {
  if (budget_.sessions.would_leave_less_than(kReserve, 2)) return DropReason::session_limit;
  if (budget_.descriptors.would_leave_less_than(kReserve, 2 + awaiting_sockets_)) return DropReason::descriptor_limit;
  return budget_.would_leave_few_sockets(kReserve, 2 + awaiting_sockets_) ? DropReason::socket_error
                                                                          : DropReason::session_limit;
}

bool SessionManager::free_room_for(std::size_t wanted, Sources among, Clock::time_point now) {
  if (budget_.would_leave_few_sockets(kReserve, wanted + awaiting_sockets_) && lingering_.close_oldest()) return true;
  return is_short_of_room(wanted) && evict(among, now);
}

// The lanes that hold most keep more room free, which spares the sessions of a lane that a flood does not reach.
bool SessionManager::is_short_of_room(std::size_t wanted) const {
  const bool holds_its_share = sessions_.size() * budget_.lanes >= budget_.sessions.used();
  return would_leave_less_than(holds_its_share ? kReserve : kLastReserve, wanted);
}

bool SessionManager::evict(Sources among, Clock::time_point now) {
  if (among.empty()) return evict_from(sessions_.eviction(), now);
  return std::any_of(among.begin(), among.end(), [&](SourceId source) {
    EvictionQueues* queues = sessions_.sources().find(source);
    return queues != nullptr && evict_from(*queues, now);
  });
}

bool SessionManager::evict_from(EvictionQueues& queues, Clock::time_point now) {
  const bool in_flood = refusals_.show_flood(now);
  Session* candidate = queues.choose(in_flood, now);
  // A session may have been busier than it seemed.
  while (candidate != nullptr && refresh(*candidate, now)) candidate = queues.choose(in_flood, now);
  return end_as_evicted(candidate, now);
}

bool SessionManager::evict_even_protected(Sources among, Clock::time_point now) {
  const auto gives_way = [&](SourceId source) {
    const EvictionQueues* queues = sessions_.sources().find(source);
    return queues != nullptr && end_as_evicted(queues->choose_protected(now), now);
  };
  return !among.empty() && (evict(among, now) || std::any_of(among.begin(), among.end(), gives_way));
}

bool SessionManager::take_from(Sources largest, Clock::time_point now) {
  if (evict_even_protected(largest, now)) return true;
  if (!largest.empty() && budget_.lanes > 1) budget_.sources.ask_for_room();
  return false;
}

bool SessionManager::end_as_evicted(Session* session, Clock::time_point now) {
  if (session == nullptr) return false;
  end(*session, "evicted", now);
  events_.add("sessions_evicted");
  return true;
}

// The budget only estimates what the kernel will give. If the kernel refuses, other sessions make room on the spot.
void SessionManager::free_sockets_for(Session& session, Clock::time_point now) {
  const auto evict_another = [&] {
    const std::vector<SourceId> largest = largest_sources();
    const SourceId own = budget_.sources.source_of(session.flow(), session.policy());
    return is_among(largest, own) ? evict({&own, 1}, now) : take_from(largest, now) || evict({}, now);
  };
  for (std::size_t ended = 0; session.lacks_socket(); ++ended) {
    budget_.ask_for_recount(kRecountPeriodInShortage, now);
    const bool made_room = ended < 2 * session.legs().size() && (lingering_.close_oldest() || evict_another());
    if (!made_room) return refusals_.note(now);
    session.reopen_sockets(builder_);
  }
}

// The flows that need room may be another lane's, which cannot end our sessions.
void SessionManager::sweep(Clock::time_point now) {
  if (has_sources_to_count()) sessions_.sources().count_some();
  if (has_sources_to_count()) return;
  if (const std::uint64_t requests = budget_.sources.requests_for_room(); requests != requests_served_) {
    for (int ended = 0; would_leave_less_than(kReserve, 1) && evict_even_protected(largest_sources(), now);) {
      if (++ended == kEvictionsPerSweep) return;
    }
    requests_served_ = requests;
  }
  if (now < next_sweep_) return;
  for (int ended = 0; would_leave_less_than(kReserve, 0) && free_room_for(0, largest_sources(), now);) {
    if (++ended == kEvictionsPerSweep) return;
  }
  next_sweep_ = now + kSweepPeriod;
}

Clock::time_point SessionManager::next_sweep() const {
  if (has_sources_to_count() || budget_.sources.requests_for_room() != requests_served_) return {};
  // Only a lane that holds a good part of some resource can be in the way of the others.
  const std::size_t held = sessions_.size() + lingering_.size();
  return held > 0 && would_leave_less_than(kReserve, 8 * held) ? next_sweep_ : Clock::time_point::max();
}

bool SessionManager::has_sources_to_count() const {
  return sessions_.sources().has_uncounted() && would_leave_less_than(kHalf, 0);
}

}  // namespace mesagate
