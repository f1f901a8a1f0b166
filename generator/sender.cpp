#include "generator/sender.hpp"

#include <poll.h>

#include "generator/dns/query_tracker.hpp"
#include "generator/event_loop.hpp"
#include "generator/port_pool.hpp"
#include "generator/reply_timer.hpp"
#include "generator/requests.hpp"
#include "monitor/process.hpp"
#include "net/batch_writer.hpp"

namespace mesagate::generator {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kSendsPerCall = 64;
constexpr std::size_t kSendsPerRound = 256;  // then replies get their turn
constexpr std::size_t kMaxUnanswered = 1U << 22U;

struct FlowState {
  SocketAbilities sending{.connected = true};
  std::uint64_t sent = 0;
  std::uint64_t settled = 0;  // answered, overtaken or given up; the rest are in flight
  DeliveryCounter counter;
};

ParseError nothing_to_replay(const CaptureStats& capture) {
  if (!capture.error.empty()) return {"the capture cannot be read: {}", capture.error};
  return {"the capture has nothing to send; packets skipped: {}", capture.skipped_text()};
}

class LoadSender {
 public:
  explicit LoadSender(const Load& load) : load_(load), schedule_(load), random_(load.seed) {
    report_.numbered = !load.has_requests();
    report_.checks_replies = load.checks_replies();
    report_.role = load.one_way ? Report::Role::one_way_sender : Report::Role::sender;
    if (load.dns) queries_.emplace(load, report_.stats, report_.dns.emplace());
    if (load.new_port) ports_.emplace(max_open_ports());
    if (requests_) request_ = requests_->next();
    if (report_.capture && !request_) throw nothing_to_replay(*report_.capture);
    if (load.sink) loop_.watch(listen_on(*load.sink));  // before a flow can take its port
    while (flows_.size() < load.flows) add_flow();
    writer_.allow_trains(load.trains);
    headers_.resize(std::max<std::size_t>(kSendsPerCall, load.burst));
    payloads_.resize(headers_.size());
  }

  Report run() {
    start_ = last_received_ = Clock::now();
    send_all();
    const Duration elapsed = Clock::now() - start_;
    // A paced run lasts until the next burst would have been due.
    const bool paced = load_.is_paced() && !loop_.interrupted();
    const std::uint64_t unsent = (load_.burst - report_.stats.sent % load_.burst) % load_.burst;  // of the last burst
    const std::chrono::duration<double> spared(load_.rate != 0 ? static_cast<double>(unsent) / load_.rate : 0);
    const Duration planned = std::min(schedule_.due() - std::chrono::floor<Duration>(spared), load_.duration);
    report_.elapsed = paced ? std::max(elapsed, planned) : elapsed;
    report_.bottleneck =
        paced && load_.window == 0 && elapsed > std::min(schedule_.due(), load_.duration) * 1.01 + 10ms;
    if (load_.one_way) {
      announce_end();
    } else {
      wait_for_late_replies();
    }
    report_.latency_ambiguous = std::ranges::any_of(reply_timers_, std::mem_fn(&ReplyTimer::is_ambiguous));
    if (report_.latency_ambiguous) report_.stats.latency = {};
    report_.interrupted = loop_.interrupted();
    report_.socket_drops = load_.one_way ? 0 : loop_.socket_drops();
    report_.refusals = loop_.refusals();
    return report_;
  }

 private:
  // The sink, if there is one, is the loop's first socket, and those of the flows follow.
  [[nodiscard]] std::uint32_t first_flow_socket() const { return load_.sink ? 1 : 0; }
  [[nodiscard]] const UdpSocket& socket_of(std::uint32_t flow) const {
    return loop_.socket(first_flow_socket() + flow);
  }

  void add_flow() {
    UdpSocket socket;
    check(socket.open(load_.target.ip), "open a socket to", load_.target);
    socket.enlarge_buffers(4 << 20);
    if (load_.source) check(socket.bind({*load_.source}), "send from", {*load_.source});
    connect(socket);
    loop_.watch(std::move(socket));
    flows_.emplace_back();
    // Where flows are added as the run goes, their number is not known yet, and the later ones get smaller shares.
    const std::size_t share = kMaxUnanswered / std::max<std::size_t>(load_.flows, flows_.size());
    if (queries_) queries_->add_flow(share);
    if (requests_ && !queries_) reply_timers_.emplace_back(load_.wait, share);
  }

  // If nothing listens at a local target, the kernel may give a flow that very port, and it would answer itself.
  void connect(const UdpSocket& socket) const {
    check(socket.connect(load_.target), "send to", load_.target);
    if (socket.local_address() != load_.target) return;
    UdpSocket holder;  // keeps the port from being drawn again
    check(socket.disconnect(), "send to", load_.target);
    if (holder.open(load_.target.ip) == 0) static_cast<void>(holder.bind(load_.target));
    check(socket.connect(load_.target), "send to", load_.target);
  }

  /// Makes it this flow's turn. The flow may be the next one that does not exist yet.
  void switch_to(std::uint32_t flow, bool new_port) {
    if (flow != current_flow_ || new_port) flush();
    current_flow_ = flow;
    if (flow == flows_.size()) add_flow();
    if (!new_port || flows_[flow].sent == 0) return;
    check(socket_of(flow).disconnect(), "send to", load_.target);
    connect(socket_of(flow));
    if (!reply_timers_.empty()) reply_timers_[flow].start_afresh();
  }

  [[nodiscard]] bool has_more() const {
    return report_.stats.sent < load_.count && (!requests_ || request_) && schedule_.due() < load_.duration;
  }
  [[nodiscard]] bool has_ports() const { return !ports_ || ports_->room() >= load_.burst; }
  [[nodiscard]] bool window_is_open() const {
    return (load_.window == 0 || in_flight_ + load_.burst <= load_.window) && has_ports();
  }

  void send_all() {
    // A paced run may finish late, so that a stall near its end shows as latency and not as datagrams never sent.
    const auto end = start_ + load_.duration + (load_.is_paced() ? load_.duration / 20 + 50ms : 0ms);
    for (auto now = start_; has_more() && now < end && !loop_.interrupted(); now = Clock::now()) {
      send_due(now);
      if (!has_more()) break;
      report_.out_of_ports = report_.out_of_ports || !has_ports();
      const auto next = window_is_open() ? start_ + schedule_.due() : next_give_up();
      loop_.poll(std::min({next, end, progress_.next_due()}), handler_);
      give_up_overdue(now);  // not by a later time, or a stall of ours could lose replies that wait to be read
      progress_.show(report_.stats, now);
    }
  }

  void send_due(Clock::time_point now) {
    if (in_flight_ == 0) last_received_ = now;  // silence counts only while something is awaited
    const std::uint64_t round_end = report_.stats.sent + kSendsPerRound;
    while (has_more() && window_is_open() && start_ + schedule_.due() <= now && report_.stats.sent < round_end) {
      if (messages_.empty() && !load_.is_paced()) now = Clock::now();
      const auto due = load_.is_paced() ? start_ + schedule_.due() : now;
      report_.send_lag = std::max<Duration>(report_.send_lag, now - due);
      for (std::uint32_t index = 0; index < load_.burst && has_more(); ++index) queue_datagram(due, now);
      if (!load_.replay.speed) schedule_.advance();
      if (load_.trains || messages_.size() + load_.burst > headers_.size()) flush();
      if (load_.flows > 1) switch_to((current_flow_ + 1) % load_.flows, false);
    }
    flush();
  }

  // The probe carries the time at which it was due, so that a stall of ours counts as latency too.
  void queue_datagram(Clock::time_point due, Clock::time_point now) {
    if (ports_) {
      switch_to(ports_->take(now + load_.wait), true);
    } else if (request_ && load_.replay.file) {
      switch_to(request_->flow, request_->starts_flow);
    }
    const std::uint64_t sequence = flows_[current_flow_].sent++;
    ++report_.stats.sent;
    ++in_flight_;
    if (request_) {
      add_request(request_->payload, due, now);
    } else {
      add_test_payload({run_, static_cast<std::uint16_t>(current_flow_), sequence, wall_clock_ns(due)},
                       load_.sizes.draw(random_));
    }
    if (load_.one_way) settle(current_flow_, 0);
  }

  void add_request(Bytes request, Clock::time_point due, Clock::time_point now) {
    Blob& payload = payloads_[messages_.size()];
    payload.assign(request.begin(), request.end());
    add_message({}, payload);
    if (queries_) {
      queries_->expect(current_flow_, payload, due, now);
      settle(current_flow_, queries_->pending(current_flow_));
    } else if (!load_.one_way) {
      reply_timers_[current_flow_].expect(due);
    }
    request_ = report_.stats.sent < load_.count ? requests_->next() : std::nullopt;
    if (request_ && load_.replay.speed) schedule_.follow(request_->captured_at, *load_.replay.speed);
  }

  void add_test_payload(const TestPayload& payload, std::size_t size) {
    add_message(headers_[messages_.size()] = payload.header(size), payload.body(size));
  }

  void add_message(Bytes header, Bytes payload) {
    messages_.push_back({.to = &load_.target,
                         .header = header,
                         .payload = payload,
                         .tos = static_cast<std::uint8_t>(load_.dscp << 2U)});
  }

  void flush() {
    const UdpSocket& socket = socket_of(current_flow_);
    for (std::span<const TxDatagram> rest = messages_; !rest.empty();) {
      const auto result = writer_.write(socket, flows_[current_flow_].sending, rest);
      rest = rest.subspan(result.sent);
      pollfd room{socket.fd(), POLLOUT, 0};
      if (result.error == 0 || (result.error == EAGAIN && ::poll(&room, 1, 100) > 0)) continue;
      const std::size_t failed = result.error == EAGAIN ? rest.size() : 1;
      report_.send_errors += failed;
      rest = rest.subspan(failed);
    }
    messages_.clear();
  }

  void receive(std::uint32_t socket, std::span<const EventLoop::Received> datagrams) {
    if (load_.one_way || (load_.sink && socket >= first_flow_socket())) return;
    last_received_ = Clock::now();
    for (const auto& datagram : datagrams) {
      if (requests_) {
        count_reply(socket, datagram.bytes);
      } else {
        count_test_payload(socket, datagram.bytes);
      }
    }
  }

  void count_test_payload(std::uint32_t socket, Bytes datagram) {
    const auto payload = TestPayload::read(datagram);
    if (payload && payload->run != run_) return;  // a straggler of an earlier run
    // A reply that reaches another flow's socket was delivered to the wrong client.
    if (!payload || payload->flow >= flows_.size() || (!load_.sink && payload->flow != socket)) {
      ++report_.stats.corrupted;
      return;
    }
    FlowState& flow = flows_[payload->flow];
    flow.counter.count(*payload, datagram, last_received_, report_.stats);
    settle(payload->flow, flow.sent - std::min(flow.sent, flow.counter.next_sequence()));
  }

  void count_reply(std::uint32_t flow, Bytes reply) {
    if (queries_) {
      queries_->count(flow, reply, last_received_);
      settle(flow, queries_->pending(flow));
    } else {
      reply_timers_[flow].count(reply, last_received_, report_.stats, !load_.has_expected_content(reply));
      settle(flow, reply_timers_[flow].pending());
    }
  }

  /// At most `pending` of the flow's datagrams are still in flight.
  void settle(std::uint32_t flow, std::uint64_t pending) {
    FlowState& state = flows_[flow];
    const std::uint64_t up_to = std::max(state.settled, state.sent - pending);
    in_flight_ -= up_to - std::exchange(state.settled, up_to);
    if (ports_ && state.sent != 0 && state.settled == state.sent) ports_->release(flow);
  }

  // A query, or a request with a port of its own, times out by itself. Of others it is not known which are missing, so
  // all are given up once a full window has met with silence.
  [[nodiscard]] Clock::time_point next_give_up() const {
    if (queries_) return queries_->next_deadline();
    return ports_ ? ports_->next_deadline() : last_received_ + load_.wait;
  }

  void give_up_overdue(Clock::time_point now) {
    if (queries_) {
      while (const auto flow = queries_->give_up_overdue(now)) settle(*flow, queries_->pending(*flow));
    } else if (ports_) {
      while (const auto flow = ports_->overdue(now)) give_up(*flow);
    } else if (!window_is_open() && now >= next_give_up()) {
      for (std::uint32_t flow = 0; flow < flows_.size(); ++flow) give_up(flow);
    }
  }

  void give_up(std::uint32_t flow) {
    if (!reply_timers_.empty()) reply_timers_[flow].give_up_all();
    settle(flow, 0);
  }

  [[nodiscard]] bool awaits_replies() const { return queries_ ? in_flight_ != 0 : report_.stats.lost() != 0; }

  void wait_for_late_replies() {
    auto end = after(load_.wait);
    for (auto now = Clock::now(); awaits_replies() && now < end; now = Clock::now()) {
      if (loop_.interrupted()) end = std::min(end, after(200ms));
      loop_.poll(queries_ ? std::min(end, next_give_up()) : end, handler_);
      if (queries_) give_up_overdue(now);
    }
    const auto last_duplicates = after(std::min<Duration>(load_.wait, 20ms));
    while (Clock::now() < last_duplicates) loop_.poll(last_duplicates, handler_);
  }

  // Without this a sink cannot know of datagrams lost at the very end. Repeated, as it may be lost too.
  void announce_end() {
    current_flow_ = 0;
    loop_.poll(after(20ms), handler_);  // for word that nothing listens
    for (int copy = 0; copy < 3 && !requests_; ++copy) {
      this_process::sleep_until(after(20ms));
      add_test_payload({.run = run_, .sequence = report_.stats.sent}, TestPayload::kHeaderBytes);
      flush();
    }
  }

  const Load& load_;
  Report report_;
  std::unique_ptr<RequestSource> requests_ = open_requests(load_, report_);
  std::optional<Request> request_;  // the next to be sent
  const std::uint32_t run_ = std::random_device()();
  EventLoop loop_;
  EventLoop::Handler handler_ = std::bind_front(&LoadSender::receive, this);
  std::vector<FlowState> flows_;
  std::vector<ReplyTimer> reply_timers_;  // for each flow, with requests other than DNS queries
  std::optional<QueryTracker> queries_;
  std::optional<PortPool> ports_;
  Schedule schedule_;
  std::mt19937_64 random_;
  BatchWriter writer_;
  std::vector<TestPayload::Header> headers_;
  std::vector<Blob> payloads_;        // copies of the requests in messages_
  std::vector<TxDatagram> messages_;  // all for the flow whose turn it is
  std::uint32_t current_flow_ = 0;
  std::uint64_t in_flight_ = 0;
  Clock::time_point start_;
  Clock::time_point last_received_;
  Progress progress_;
};

}  // namespace

Report send_load(const Load& load) { return LoadSender(load).run(); }

}  // namespace mesagate::generator
