#include "generator/servers.hpp"

#include <fmt/format.h>

#include <map>

#include "generator/event_loop.hpp"
#include "monitor/wait.hpp"
#include "net/batch_writer.hpp"
#include "packet/dns/message.hpp"

namespace mesagate::generator {
namespace {

using Datagrams = std::span<const EventLoop::Received>;

/// Hands datagrams to `take` until the time is up, Ctrl-C comes, or `take` returns false.
template <class Take>
void serve(const ServerOptions& settings, UdpSocket socket, Report& report, Take take) {
  EventLoop loop;
  loop.watch(std::move(socket));
  fmt::print(stderr, "listening on {}\n", settings.listen.to_string());
  Progress progress;
  auto end = after(settings.duration);
  std::optional<Clock::time_point> first;
  const EventLoop::Handler handler = [&](std::uint32_t number, Datagrams datagrams) {
    const auto now = Clock::now();
    const std::uint64_t received = report.stats.received;
    if (!first) first = now;
    if (!take(loop.socket(number), datagrams, now)) end = std::min(end, now + std::chrono::milliseconds(100));
    if (report.stats.received != received) report.elapsed = now - *first;
  };
  for (auto now = Clock::now(); now < end && !loop.interrupted(); now = Clock::now()) {
    loop.poll(std::min(end, progress.next_due()), handler);
    progress.show(report.stats, now);
  }
  report.socket_drops = loop.socket_drops();
  report.interrupted = loop.interrupted();
}

/// What a sink knows of its senders. It remembers 131,072 flows and 4,096 runs, and then starts afresh.
class SinkCounter {
 public:
  /// False for the end of a run.
  bool count(Bytes datagram, Clock::time_point now, DeliveryStats& stats) {
    const auto payload = TestPayload::read(datagram);
    if (!payload) {
      ++stats.corrupted;
      return true;
    }
    if (flows_.size() > 131072 || runs_.size() > 4096) *this = {};
    Run& run = runs_[payload->run];
    if (payload->sent_at != 0) {
      DeliveryCounter& counter = flows_[{payload->run, payload->flow}];
      const std::uint64_t next_sequence = counter.next_sequence();
      counter.count(*payload, datagram, now, stats);
      run.seen += counter.next_sequence() - next_sequence;
    }
    const std::uint64_t sent = std::max({run.sent, run.seen, payload->sent_at == 0 ? payload->sequence : 0});
    stats.sent += sent - std::exchange(run.sent, sent);
    return payload->sent_at != 0;
  }

 private:
  struct Run {
    std::uint64_t seen = 0;  // what the sequence numbers prove was sent
    std::uint64_t sent = 0;
  };
  std::map<std::uint32_t, Run> runs_;
  std::map<std::pair<std::uint32_t, std::uint16_t>, DeliveryCounter> flows_;
};

/// The id and the first byte of flags.
using AnswerStart = std::array<std::uint8_t, 3>;

/// Makes a reply that repeats a query into an answer without records. It then begins with `start`.
void mark_as_answer(TxDatagram& reply, AnswerStart& start) {
  start = {reply.payload[0], reply.payload[1], static_cast<std::uint8_t>(reply.payload[2] | 0x80U)};
  reply.header = start;
  reply.payload = reply.payload.subspan(start.size());
}

}  // namespace

Report run_echo(const ServerOptions& settings) {
  Report report{.role = Report::Role::echo};
  UdpSocket listener = listen_on(settings.listen);
  listener.report_tos();
  BatchWriter writer;
  SocketAbilities sending;
  std::vector<TxDatagram> replies;
  std::array<AnswerStart, BatchReader::kSlots> answer_starts{};
  serve(settings, std::move(listener), report,
        [&](const UdpSocket& socket, Datagrams datagrams, Clock::time_point /*now*/) {
          replies.clear();
          for (const auto& [train, bytes] : datagrams) {
            ++report.stats.received;
            report.stats.received_bytes += bytes.size();
            if (settings.dns && !dns::read_query(bytes)) continue;
            replies.push_back({.to = &train->remote,
                               .from = train->local ? &*train->local : nullptr,
                               .payload = bytes,
                               .tos = train->tos});
            if (settings.dns) mark_as_answer(replies.back(), answer_starts.at(replies.size() - 1));
          }
          for (std::span<const TxDatagram> rest = replies; !rest.empty();) {
            const auto result = writer.write(socket, sending, rest);
            const std::size_t failed = result.error != 0 ? 1 : 0;
            report.stats.sent += result.sent;
            report.send_errors += failed;
            rest = rest.subspan(result.sent + failed);
          }
          return true;
        });
  return report;
}

Report run_sink(const ServerOptions& settings) {
  Report report{.role = Report::Role::sink};
  SinkCounter sink;
  serve(settings, listen_on(settings.listen), report,
        [&](const UdpSocket& /*socket*/, Datagrams datagrams, Clock::time_point now) {
          bool running = true;
          for (const auto& datagram : datagrams) running = sink.count(datagram.bytes, now, report.stats) && running;
          return running || !settings.once;
        });
  return report;
}

}  // namespace mesagate::generator
