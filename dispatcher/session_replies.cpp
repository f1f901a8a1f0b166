// The part of Session that deals with replies which `replies` has promised, and which do not come.
//
// Such a session never ends while its client keeps asking, so a host that hangs would collect every client. Two things
// prevent that. The session is retired: it keeps its socket for late replies, but the flow's next request gets a new
// session, and is balanced anew. And requests count against a host that has replied to nobody since they were sent.
#include "dispatcher/session.hpp"

namespace mesagate {

const HostDestination* Session::owing_host() const {
  if (!counts_replies() || legs_.empty() || legs_.front().drop_reason) return nullptr;
  const auto* host = legs_.front().target.as<HostDestination>();
  return host != nullptr && host->lease.get() != nullptr && host->socket.hears_errors() ? host : nullptr;
}

// A socket that has the client's own port must not stay behind, because the next session would need it.
bool Session::can_retire(const HostDestination& host) const {
  return !is_retired_ && replies_due_ > 0 && !host.socket.wants_client_port() && protocol_ == Protocol::none &&
         inspection_ == Inspection::none;
}

bool Session::is_stuck(const ClientHistory& clients, Clock::time_point now) const {
  constexpr std::chrono::milliseconds kShortestStay{25};
  constexpr std::chrono::seconds kLongestStay{1};
  if (now < activity_.began + kShortestStay) return false;
  const HostDestination* host = owing_host();
  if (host == nullptr || !host->has_alternative || !host->lease.get()->is_alive() || !can_retire(*host)) return false;
  // A client repeats its request while a slow service works on it, and another host would do that work again.
  if (host->reply_timeout > config::Health::kReplyTimeout) return now >= activity_.began + host->reply_timeout;
  if (now >= activity_.began + kLongestStay) return true;
  // It need not wait that long if its client is being served, and its host serves nobody.
  return traffic_.in.packets == 0 && host->lease.get()->good_replies() == wait_.host_replies &&
         clients.was_answered_since(flow_.client.ip, now - kLongestStay);
}

bool Session::waits_for_silent_host() const {
  const HostDestination* host = owing_host();
  return host != nullptr && !host->lease.get()->is_alive() && host->lease.get()->last_fault() == Fault::silent &&
         can_retire(*host);
}

bool Session::begin_wait(Clock::time_point now) {
  const HostDestination* host = wait_.ends == Clock::time_point::max() ? owing_host() : nullptr;
  if (host == nullptr) return false;
  wait_ = {now + host->reply_timeout, host->lease.get()->good_replies(), traffic_.out.packets};
  return true;
}

void Session::end_wait(ClientHistory& clients, Clock::time_point now) {
  const ReplyWait wait = std::exchange(wait_, {});
  const HostDestination* destination = owing_host();
  // A short `idle` cuts the wait short. Less than a quarter of it proves nothing.
  if (destination == nullptr || wait.ends > now + destination->reply_timeout * 3 / 4) return;
  HostState& host = *destination->lease.get();
  std::uint64_t requests = traffic_.out.packets - wait.requests_before;
  if (requests == 0 || host.good_replies() != wait.host_replies) return;
  if (traffic_.in.packets == 0 && wait.host_replies != 0) requests = clients.weigh_complaint(flow_.client.ip, requests);
  if (requests != 0) host.report(Fault::silent, requests);
}

}  // namespace mesagate
