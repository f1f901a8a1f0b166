#include "packet/packet_counters.hpp"

#include <numeric>

namespace mesagate {
namespace {

struct Wording {
  std::string_view name;
  std::string_view advice;  // empty for drops that are routine, and logged only at level debug
};

Wording wording_for(DropReason reason) {
  switch (reason) {
    case DropReason::no_route: return {"no_route", "no route of the interface accepts this source"};
    case DropReason::no_host: return {"no_host", "the network has no host with an address, and no gateway offers it"};
    case DropReason::loop: return {"loop", "the route leads back to the address it listens on; correct its 'to'"};
    case DropReason::session_limit: return {"session_limit", "raise limits.sessions, or shorten the route's 'idle'"};
    case DropReason::descriptor_limit:
      return {"descriptor_limit", "raise the hard limit on open files (ulimit -Hn, or LimitNOFILE= under systemd)"};
    case DropReason::socket_error:
      return {"socket_error",
              "cannot open a socket to the host; check the route to it, and net.ipv4.ip_local_port_range"};
    case DropReason::no_session: return {"no_session", ""};
    case DropReason::unwanted_reply: return {"unwanted_reply", ""};
    case DropReason::too_large: return {"too_large", "the datagram exceeds what UDP can carry on the outgoing side"};
    case DropReason::unreachable:
      return {"unreachable", "the destination has no route or does not answer ARP, or an address in 'bind' is missing"};
    case DropReason::send_error: return {"send_error", "the kernel refused to send; check the firewall"};
    case DropReason::send_queue_full:
      return {"send_queue_full", "the outgoing path is slower than the incoming traffic"};
    case DropReason::send_timeout: return {"send_timeout", "the outgoing path has stalled"};
    case DropReason::rate_limit: return {"rate_limit", "this source exceeds the route's 'rate_limit'"};
    case DropReason::echo: return {"echo", ""};
    case DropReason::overload:
      return {"overload", "the gateway is overloaded, and sheds this class to serve a higher one"};
    case DropReason::no_path:
      return {"no_path", "no link leads to the other gateway; 'mesagate routes' shows the links"};
    case DropReason::not_exported:
      return {"not_exported", "a peer sends to a network or port that this gateway does not export"};
    case DropReason::hop_limit: return {"hop_limit", "the way to the other gateway is longer than 64 links"};
    case DropReason::unauthenticated:
      return {"unauthenticated", "the sender has another key, or has restarted, or is no gateway"};
    case DropReason::unknown_connection: return {"unknown_connection", ""};
    case DropReason::replayed: return {"replayed", ""};
    case DropReason::malformed: return {"malformed", "a peer has the key, but sends what this version cannot read"};
    case DropReason::reassembly:
      return {"reassembly", "a link loses pieces of datagrams, or too many QUIC hellos are incomplete"};
    case DropReason::link_limit:
      return {"link_limit", "the interface has too many neighbours, or they send too much at once"};
    case DropReason::closed: return {"closed", ""};
    case DropReason::denied:
      return {"denied", "the config, or a ban made by command, keeps this sender from this destination"};
    case DropReason::not_a_query: return {"not_a_query", ""};
    case DropReason::max_sessions:
      return {"max_sessions", "this source, or its whole route, holds as many sessions as 'max_sessions' allows"};
    case DropReason::bandwidth: return {"bandwidth", "this source, or its whole route, exceeds 'bandwidth'"};
    case DropReason::amplification:
      return {"amplification", "this source would get back more than 'amplification' allows; it may be forged"};
    case DropReason::queue_delay: return {"queue_delay", ""};
    case DropReason::queue_full: return {"queue_full", "far more is sent over a link than its 'bandwidth' allows"};
    case DropReason::late:
      return {"late", "the route's 'latency' is too short for the way, or it sends more than a link's 'bandwidth'"};
  }
  return {};
}

/// For the other reasons, the peer of a drop is always the sender, or the client whose limit has been met.
bool may_name_destination(DropReason reason) {
  using enum DropReason;
  constexpr std::array kReasons{too_large,    unreachable, send_error, send_queue_full,
                                send_timeout, no_path,     reassembly, closed};
  return std::ranges::find(kReasons, reason) != kReasons.end();
}

}  // namespace

std::string_view name_of(DropReason reason) { return wording_for(reason).name; }

PacketStats& PacketStats::operator+=(const PacketStats& other) {
  received += other.received;
  copied += other.copied;
  forwarded += other.forwarded;
  queued += other.queued;
  lost_in_kernel += other.lost_in_kernel;
  offloaded += other.offloaded;
  most_dropped += other.most_dropped;
  std::transform(dropped.begin(), dropped.end(), other.dropped.begin(), dropped.begin(), std::plus());
  return *this;
}

std::uint64_t PacketStats::all_dropped() const {
  return std::accumulate(dropped.begin(), dropped.end(), std::uint64_t{0});
}

void PacketCounters::count_drop(DropReason reason, std::uint64_t count, const Address& peer, int error) {
  constexpr std::int64_t kQuietSeconds = 10;
  if (count == 0) return;
  const auto index = static_cast<std::size_t>(reason);
  dropped_[index].add(count);
  const std::chrono::seconds now = coarse_time();
  const Wording why = wording_for(reason);
  if (!may_name_destination(reason)) sources_.add(why.name, peer.ip, count, now);

  if (now.count() < quiet_until_[index]) return;
  quiet_until_[index] = now.count() + kQuietSeconds;
  const std::string what =
      fmt::format("dropping datagrams ({}, {} so far), last for {}{}", why.name, dropped_[index].value(),
                  peer.to_string(), error == 0 ? "" : ": " + std::generic_category().message(error));
  if (why.advice.empty()) {
    log_.debug("{}", what);
  } else {
    log_.warn("{}: {}", what, why.advice);
  }
}

PacketStats PacketCounters::read() const {
  PacketStats stats{.received = received.value(),
                    .copied = copied.value(),
                    .forwarded = forwarded.value(),
                    .lost_in_kernel = lost_in_kernel.value(),
                    .most_dropped = sources_.read(coarse_time())};
  std::transform(dropped_.begin(), dropped_.end(), stats.dropped.begin(), std::mem_fn(&Counter::value));
  return stats;
}

}  // namespace mesagate
