#include "generator/sender.hpp"

#include <poll.h>

#include "generator/event_loop.hpp"
#include "generator/reply_timer.hpp"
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

class LoadSender {
 public:
  explicit LoadSender(const Load& load) : load_(load), flows_(load.flows), schedule_(load), random_(load.seed) {
    UdpSocket sink = load.sink ? listen_on(*load.sink) : UdpSocket();  // before a flow can take its port
    for (std::size_t flow = 0; flow < flows_.size(); ++flow) loop_.watch(open_flow());
    writer_.allow_trains(load.trains);
    if (load.sink) loop_.watch(std::move(sink));
    if (load.payload) reply_timers_.assign(load.flows, {load.wait, kMaxUnanswered / load.flows});
    report_.numbered = !load.payload;
    report_.role = load.one_way ? Report::Role::one_way_sender : Report::Role::sender;
    headers_.resize(std::max<std::size_t>(kSendsPerCall, load.burst));
  }

  Report run() {
    start_ = last_received_ = Clock::now();
    send_all();
    const Duration elapsed = Clock::now() - start_;
    // A paced run lasts until the next burst would have been due.
    const bool paced = load_.rate != 0 && !loop_.interrupted();
    const std::uint64_t unsent = (load_.burst - report_.stats.sent % load_.burst) % load_.burst;  // of the last burst
    const std::chrono::duration<double> spared(paced ? static_cast<double>(unsent) / load_.rate : 0);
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
  [[nodiscard]] UdpSocket connect() const {
    UdpSocket socket;
    check(socket.open(load_.target.ip), "open a socket to", load_.target);
    socket.enlarge_buffers(4 << 20);
    if (load_.source) check(socket.bind({*load_.source}), "send from", {*load_.source});
    check(socket.connect(load_.target), "send to", load_.target);
    return socket;
  }

  // If nothing listens at a local target, the kernel may give a flow that very port, and it would answer itself.
  [[nodiscard]] UdpSocket open_flow() const {
    UdpSocket socket = connect();
    return socket.local_address() == load_.target ? connect() : std::move(socket);
  }

  [[nodiscard]] bool has_more() const { return report_.stats.sent < load_.count && schedule_.due() < load_.duration; }
  [[nodiscard]] bool window_is_open() const { return load_.window == 0 || in_flight_ + load_.burst <= load_.window; }

  void send_all() {
    // A paced run may finish late, so that a stall near its end shows as latency and not as datagrams never sent.
    const auto end = start_ + load_.duration + (load_.rate != 0 ? load_.duration / 20 + 50ms : 0ms);
    for (auto now = start_; has_more() && now < end && !loop_.interrupted(); now = Clock::now()) {
      if (!window_is_open() && now - last_received_ >= load_.wait) give_up_in_flight(now);
      send_due(now);
      if (!has_more()) break;
      const auto next = window_is_open() ? start_ + schedule_.due() : last_received_ + load_.wait;
      loop_.poll(std::min({next, end, progress_.next_due()}), handler_);
      progress_.show(report_.stats, now);
    }
  }

  void send_due(Clock::time_point now) {
    if (in_flight_ == 0) last_received_ = now;  // silence counts only while something is awaited
    const std::uint64_t round_end = report_.stats.sent + kSendsPerRound;
    while (has_more() && window_is_open() && start_ + schedule_.due() <= now && report_.stats.sent < round_end) {
      if (messages_.empty() && load_.rate == 0) now = Clock::now();
      const auto due = load_.rate != 0 ? start_ + schedule_.due() : now;
      report_.send_lag = std::max<Duration>(report_.send_lag, now - due);
      for (std::uint32_t index = 0; index < load_.burst && report_.stats.sent < load_.count; ++index)
        queue_datagram(due);
      schedule_.advance();
      if (load_.flows > 1 || load_.trains || messages_.size() + load_.burst > headers_.size()) flush();
      current_flow_ = (current_flow_ + 1) % load_.flows;
    }
    flush();
  }

  // The probe carries the time at which it was due, so that a stall of ours counts as latency too.
  void queue_datagram(Clock::time_point due) {
    const TestPayload payload{run_, static_cast<std::uint16_t>(current_flow_), flows_[current_flow_].sent++,
                              wall_clock_ns(due)};
    ++report_.stats.sent;
    ++in_flight_;
    if (!load_.payload) {
      add_test_payload(payload, load_.sizes.draw(random_));
      return;
    }
    add_message({}, bytes_of(*load_.payload));
    if (!load_.one_way) reply_timers_[current_flow_].expect(due);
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
    const UdpSocket& socket = loop_.socket(current_flow_);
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
    if (load_.one_way || load_.sink.has_value() != (socket == load_.flows)) return;
    last_received_ = Clock::now();
    for (const auto& datagram : datagrams) {
      if (load_.payload) {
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
    if (!payload || payload->flow >= load_.flows || (!load_.sink && payload->flow != socket)) {
      ++report_.stats.corrupted;
      return;
    }
    FlowState& flow = flows_[payload->flow];
    flow.counter.count(*payload, datagram, last_received_, report_.stats);
    settle(flow, flow.counter.next_sequence());
  }

  void count_reply(std::uint32_t socket, Bytes datagram) {
    reply_timers_[socket].count(datagram, last_received_, report_.stats);
    settle(flows_[socket], flows_[socket].sent - reply_timers_[socket].pending());
  }

  void settle(FlowState& flow, std::uint64_t up_to) {
    up_to = std::clamp(up_to, flow.settled, flow.sent);
    in_flight_ -= up_to - std::exchange(flow.settled, up_to);
  }

  void give_up_in_flight(Clock::time_point now) {
    for (FlowState& flow : flows_) settle(flow, flow.sent);
    for (ReplyTimer& timer : reply_timers_) timer.give_up_all();
    last_received_ = now;
  }

  void wait_for_late_replies() {
    for (auto give_up = after(load_.wait); report_.stats.lost() != 0 && Clock::now() < give_up;) {
      if (loop_.interrupted()) give_up = std::min(give_up, after(200ms));
      loop_.poll(give_up, handler_);
    }
    const auto last_duplicates = after(std::min<Duration>(load_.wait, 20ms));
    while (Clock::now() < last_duplicates) loop_.poll(last_duplicates, handler_);
  }

  // Without this a sink cannot know of datagrams lost at the very end. Repeated, as it may be lost too.
  void announce_end() {
    current_flow_ = 0;
    loop_.poll(after(20ms), handler_);  // for word that nothing listens
    for (int copy = 0; copy < 3 && !load_.payload; ++copy) {
      this_process::sleep_until(after(20ms));
      add_test_payload({.run = run_, .sequence = report_.stats.sent}, TestPayload::kHeaderBytes);
      flush();
    }
  }

  const Load& load_;
  const std::uint32_t run_ = std::random_device()();
  EventLoop loop_;
  EventLoop::Handler handler_ = std::bind_front(&LoadSender::receive, this);
  std::vector<FlowState> flows_;
  std::vector<ReplyTimer> reply_timers_;  // for each flow, with a payload from a file
  Schedule schedule_;
  std::mt19937_64 random_;
  BatchWriter writer_;
  std::vector<TestPayload::Header> headers_;
  std::vector<TxDatagram> messages_;  // all for the flow whose turn it is
  std::uint32_t current_flow_ = 0;
  std::uint64_t in_flight_ = 0;
  Clock::time_point start_;
  Clock::time_point last_received_;
  Progress progress_;
  Report report_;
};

}  // namespace

Report send_load(const Load& load) { return LoadSender(load).run(); }

}  // namespace mesagate::generator
