// The part of Session that deals with replies which `replies` has promised, and which do not come.
//
// Such a session never ends while its client keeps asking, so a host that hangs would collect every client. Two things
// prevent that. The session is retired: it keeps its socket for late replies, but the flow's next request gets a new
// session, and is balanced anew. And requests count against a host that has replied to nobody since they were sent.
#include "dispatcher/session.hpp"

namespace mesagate {

const HostDestination* Session::owing_host(const Leg& leg) const {
  if (!counts_replies() || !leg.target.returns_replies || leg.drop_reason) return nullptr;
  const auto* host = leg.target.as<HostDestination>();
  return host != nullptr && host->lease.get() != nullptr && host->socket.hears_errors() ? host : nullptr;
}

// A socket that has the client's own port must not stay behind, because the next session would need it.
bool Session::can_retire() const {
  const auto holds_port = [](const Leg& leg) {
    return leg.target.returns_replies && leg.socket_options().wants_client_port();
  };
  return !is_retired_ && replies_due_ > 0 && protocol_ == Protocol::none && inspection_ == Inspection::none &&
         std::ranges::none_of(legs_, holds_port);
}

bool Session::is_stuck(const ClientHistory& clients, Clock::time_point now) const {
  constexpr std::chrono::milliseconds kShortestStay{25};
  return now >= activity_.began + kShortestStay && can_retire() &&
         std::ranges::any_of(legs_, [&](const Leg& leg) { return is_stuck_on(leg, clients, now); });
}

bool Session::is_stuck_on(const Leg& leg, const ClientHistory& clients, Clock::time_point now) const {
  constexpr std::chrono::seconds kLongestStay{1};
  const HostDestination* host = owing_host(leg);
  if (host == nullptr || !host->has_alternative || !host->lease.get()->is_alive()) return false;
  if (copies_reply() && leg.unanswered == 0) return false;  // it is another network that owes the replies
  // A client repeats its request while a slow service works on it, and another host would do that work again.
  if (host->reply_timeout > config::Health::kReplyTimeout) return now >= activity_.began + host->reply_timeout;
  if (now >= activity_.began + kLongestStay) return true;
  // It need not wait that long if its client is being served, and its host serves nobody.
  return !has_replied(leg) && host->lease.get()->good_replies() == leg.host_replies &&
         clients.was_answered_since(flow_.client.ip, now - kLongestStay);
}

bool Session::waits_for_silent_host() const {
  return can_retire() && std::ranges::any_of(legs_, [&](const Leg& leg) {
           const HostDestination* host = owing_host(leg);
           return host != nullptr && !host->lease.get()->is_alive() && host->lease.get()->last_fault() == Fault::silent;
         });
}

// Several hosts share one wait, which is as long as the slowest of them needs.
bool Session::begin_wait(Clock::time_point now) {
  if (wait_.ends != Clock::time_point::max()) return false;
  Duration longest{};
  for (Leg& leg : legs_) {
    const HostDestination* host = owing_host(leg);
    if (host == nullptr) continue;
    leg.host_replies = host->lease.get()->good_replies();
    longest = std::max(longest, host->reply_timeout);
  }
  if (longest == Duration::zero()) return false;
  wait_ = {now + longest, traffic_.out.packets};
  return true;
}

void Session::end_wait(ClientHistory& clients, Clock::time_point now) {
  const ReplyWait wait = std::exchange(wait_, {});
  for (const Leg& leg : legs_) {
    const HostDestination* destination = owing_host(leg);
    // A short `idle` cuts the wait short. Less than a quarter of it proves nothing.
    if (destination == nullptr || wait.ends > now + destination->reply_timeout * 3 / 4) continue;
    HostState& host = *destination->lease.get();
    std::uint64_t requests = traffic_.out.packets - wait.requests_before;
    if (requests == 0 || host.good_replies() != leg.host_replies) continue;
    if (!has_replied(leg) && leg.host_replies != 0) requests = clients.weigh_complaint(flow_.client.ip, requests);
    if (requests != 0) host.report(Fault::silent, requests);
  }
}

}  // namespace mesagate
