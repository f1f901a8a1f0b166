// The gateway's counters of events other than datagrams. A counter is declared here and nowhere else: its line in
// kEventCounters puts it into the status, the metrics and the hand-over.
#pragma once

#include <array>
#include <cstdint>
#include <initializer_list>
#include <string_view>

namespace mesagate {

struct EventCounter {
  /// Its path in the status, and its name in the hand-over. In the metrics `a` is mesagate_a_total, and `a.b.c` is
  /// mesagate_a_b_total{result="c"}.
  std::string_view name;
  /// The results of one metric stand together, and only the first has the help text.
  std::string_view help{};
};

inline constexpr auto kEventCounters = std::to_array<EventCounter>({
    {"reloads.done", "Reloads, by result."},
    {"reloads.failed"},
    {"upgrades.done", "Upgrades, by result."},
    {"upgrades.failed"},
    {"sessions_evicted", "Sessions ended to make room for new flows."},
    {"ports_reused_early", "Upstream ports taken before their rest was over, for want of others."},
    {"client_ports_not_kept", "Upstream sockets that got a random port, because the client's own was not free."},
    {"session_lines_dropped", "Lines of log.sessions that the log had no room for, or could not write."},
    {"log_lines_dropped", "Other lines that the log had no room for, or could not write."},
    {"capture.datagrams.captured", "Datagrams that captures have asked for, by result."},
    {"capture.datagrams.skipped"},
    {"quic.server_names.found", "New flows whose server name was looked for, by result."},
    {"quic.server_names.absent"},      // the client named no server, or did not begin a QUIC handshake
    {"quic.server_names.incomplete"},  // the gateway stopped waiting for the rest of the ClientHello
    {"quic.migrations.connection_id", "New flows that carry on a QUIC connection, by how its host was found."},
    {"quic.migrations.server_id"},
    {"quic.migrations.search"},
    {"quic.migrations.not_found"},
    {"quic.migrations.over_limit"},
    {"tcp.clients.accepted", "TCP clients, by whether they were accepted or why they were reset."},
    {"tcp.clients.no_route"},
    {"tcp.clients.denied"},
    {"tcp.clients.rate_limit"},
    {"tcp.clients.max_sessions"},
    {"tcp.clients.connection_limit"},
    {"tcp.clients.descriptor_limit"},
    {"tcp.connects.done", "Attempts to connect to a host over TCP, by result."},
    {"tcp.connects.refused"},
    {"tcp.connects.timed_out"},
    {"tcp.connects.unreachable"},
    {"tcp.connects.failed"},  // on this machine, as for want of a descriptor or a port
    {"tcp.ended.closed", "TCP connections that have ended, by reason."},
    {"tcp.ended.client_reset"},
    {"tcp.ended.host_reset"},
    {"tcp.ended.no_host"},
    {"tcp.ended.evicted"},
    {"tcp.ended.denied"},
    {"tcp.ended.no_route"},
    {"tcp.ended.failed"},  // the kernel would not watch its sockets, or its record in a hand-over made no sense
    {"tcp.ended.shutdown"},
    {"tcp.ended.command"},  // `mesagate close`
    {"tcp.ended.idle"},     // this reason and the next four are those of `protocol: dns`
    {"tcp.ended.stalled"},
    {"tcp.ended.not_a_query"},
    {"tcp.ended.unanswered"},
    {"tcp.ended.transfer_cut"},
    {"tcp.queries.answered", "DNS queries over TCP, by whether a host answered."},
    {"tcp.queries.unanswered"},
    {"tcp_queries_delayed", "DNS queries over TCP that had to wait for their turn under `rate_limit`."},
    {"dns.queries.answered", "DNS queries over UDP that were sent on to a host, by result."},
    {"dns.queries.unanswered"},
    {"dns.queries.evicted"},  // it was still unanswered when newer ones needed its room
    {"dns_answers_truncated", "DNS answers over `amplification` whose clients were told to ask over TCP."},
    {"dns_retries_over_budget", "Times that a DNS query over UDP was not sent again, for want of retry budget."},
});

/// The name of a counter, which the compiler looks up. A name that kEventCounters lacks does not compile.
struct EventName {
  consteval EventName(const char* name) {
    while (kEventCounters.at(index).name != name) ++index;
  }

  std::size_t index = 0;
};

/// A value for each counter, as in `events.add("sessions_evicted")`. Its owner's monitor guards it.
struct EventCounts {
  struct Count {
    EventName name;
    std::uint64_t count = 0;
  };

  EventCounts() = default;
  EventCounts(std::initializer_list<Count> given) {
    for (const auto& [name, count] : given) add(name, count);
  }
  friend bool operator==(const EventCounts&, const EventCounts&) = default;

  void add(EventName name, std::uint64_t count = 1) { values.at(name.index) += count; }
  [[nodiscard]] std::uint64_t of(EventName name) const { return values.at(name.index); }
  EventCounts& operator+=(const EventCounts& other) {
    for (std::size_t index = 0; index < values.size(); ++index) values.at(index) += other.values.at(index);
    return *this;
  }

  std::array<std::uint64_t, kEventCounters.size()> values{};
};

/// Calls `visit(counter, value)` for each counter. The values can be changed if the counts can.
void for_each_counter(auto& counts, auto&& visit) {
  for (std::size_t index = 0; index < kEventCounters.size(); ++index)
    visit(kEventCounters.at(index), counts.values.at(index));
}

}  // namespace mesagate
