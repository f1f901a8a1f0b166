#include "drivers/receiver.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

namespace mesagate {
namespace {

constexpr std::size_t kIdleBuffers = 2;  // with two, reading one datagram also shows that no more are waiting
constexpr std::size_t kMaxBuffers = 16;
constexpr std::size_t kBatchesAhead = 8;  // more would only add delay, and push the data out of the cache
constexpr std::size_t kTurnBytes = 4 * Batch::kBytes;
constexpr std::size_t kTurnReads = 256;
constexpr int kKeepBuffersMs = 1000;

}  // namespace

Receiver::Receiver(const DriverContext& context, DriverId driver)
    : driver_(driver),
      poller_(Descriptor::checked(::epoll_create1(EPOLL_CLOEXEC), "cannot make an epoll descriptor")),
      doorbell_(Descriptor::checked(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "cannot make an event descriptor")),
      ledger_(context.log),
      share_(context.pool),
      buffers_wanted_(kIdleBuffers) {
  // Edge-triggered, so that each ring is reported once and the counter need never be read.
  epoll_event event{EPOLLIN | EPOLLET, {nullptr}};
  if (::epoll_ctl(poller_.get(), EPOLL_CTL_ADD, doorbell_.get(), &event) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot watch an event descriptor");
  }
}

Receiver::~Receiver() {
  stop({});
  while (const EndpointPtr endpoint{retired_.pop()}) {
  }
}

int Receiver::watch(Endpoint& endpoint) {
  epoll_event event{EPOLLIN, {&endpoint}};
  return ::epoll_ctl(poller_.get(), EPOLL_CTL_ADD, endpoint.socket.fd(), &event) == 0 ? 0 : errno;
}

void Receiver::retire(EndpointPtr endpoint) {
  if (retired_.push(*endpoint.release())) wake();
}

void Receiver::wake() const { ::eventfd_write(doorbell_.get(), 1); }

void Receiver::start(ProcessOptions options, Inbox& inbox) {
  stop({});
  stopping_.store(false, std::memory_order_relaxed);
  packer_.emplace(driver_, share_, inbox);
  process_ = fork_service(std::move(options), [this] { run(); });
}

// Not by abort: that could strike while datagrams that were read wait for a buffer, and lose them.
void Receiver::stop(Clock::time_point drain_until) {
  if (!process_.joinable()) return;
  drain_until_ = drain_until;
  stopping_.store(true, std::memory_order_release);
  wake();
  process_.join();
}

void Receiver::run() {
  ::prctl(PR_SET_TIMERSLACK, 1);  // so that the moderator's pause is as long as it says
  while (!stopping_.load(std::memory_order_acquire)) {
    if (round(buffers_wanted_ > kIdleBuffers ? kKeepBuffersMs : -1)) continue;
    buffers_wanted_ = kIdleBuffers;
    std::fill(buffers_.begin() + kIdleBuffers, buffers_.end(), nullptr);
  }
  while (Clock::now() < drain_until_ && round(0)) {
  }
}

bool Receiver::round(int timeout_ms) {
  std::array<epoll_event, 256> events;  // NOLINT(*-member-init): filled by the kernel
  const int ready = ::epoll_wait(poller_.get(), events.data(), events.size(), timeout_ms);
  bool behind = false;
  for (const epoll_event& event : std::span(events).first(static_cast<std::size_t>(std::max(ready, 0)))) {
    if (event.data.ptr != nullptr) behind = take_turn(*static_cast<Endpoint*>(event.data.ptr)) || behind;
  }
  close_retired();
  packer_->flush();
  if (moderator_.should_pause(behind, Clock::now())) this_process::sleep_until(after(Moderator::kPause));
  return ready != 0;
}

bool Receiver::take_turn(Endpoint& endpoint) {
  std::size_t reads = 0;
  std::size_t bytes = 0;
  bool more = true;
  while (more && reads < kTurnReads && bytes < kTurnBytes) {
    const std::size_t slots = stock_up();
    const auto result = reader_.read(endpoint.socket, slots);
    for (std::size_t slot = 0; slot < result.arrivals.size(); ++slot) {
      bytes += result.arrivals[slot].size;
      accept(endpoint, result.arrivals[slot], buffers_[slot]);
    }
    reads += result.arrivals.size();
    more = result.arrivals.size() == slots;
    if (more) buffers_wanted_ = std::min(2 * buffers_wanted_, kMaxBuffers);
  }
  // The kernel drops only from a full queue, so ask only after a long turn.
  if (more || reads >= kMaxBuffers || bytes >= Batch::kBytes) count_kernel_drops(endpoint);
  return more;
}

std::size_t Receiver::stock_up() {
  std::size_t held = packer_->open_batches();
  for (const BatchPtr& buffer : std::span(buffers_).first(buffers_wanted_)) held += buffer ? 1U : 0U;
  share_.await_at_most(held + kBatchesAhead);

  for (std::size_t slot = 0; slot < buffers_wanted_; ++slot) {
    BatchPtr& buffer = buffers_[slot];
    if (buffer) continue;
    // Only the first slot may use the reserve, so some of it is always free or on its way back.
    buffer = slot == 0 ? share_.try_take() : share_.try_borrow();
    if (!buffer && slot != 0) return slot;
    if (!buffer) {
      packer_->flush();
      buffer = share_.take();
    }
    reader_.set_buffer(slot, buffer->space());
  }
  return buffers_wanted_;
}

void Receiver::accept(const Endpoint& endpoint, const Arrival& arrival, BatchPtr& buffer) {
  ledger_.received.add(arrival.count());
  moderator_.observe(arrival);
  if (arrival.truncated || arrival.count() > Batch::kDatagrams) {
    ledger_.drop(Drop::too_large, arrival.count(), arrival.remote);
    return;
  }
  packer_->add({.kind = endpoint.is_listener() ? Datagram::Kind::from_client : Datagram::Kind::from_host,
                .tos = arrival.tos,
                .remote = arrival.remote,
                .local = {arrival.local.value_or(endpoint.bound.ip), endpoint.bound.port},
                .flow = endpoint.flow,
                .channel = endpoint.channel},
               arrival, buffer);
}

void Receiver::count_kernel_drops(Endpoint& endpoint) {
  const std::uint32_t drops = endpoint.socket.kernel_drops();
  ledger_.lost_in_kernel.add(drops - std::exchange(endpoint.kernel_drops, drops));
}

void Receiver::close_retired() {
  constexpr int kLastTurns = 64;
  while (const EndpointPtr endpoint{retired_.pop()}) {
    // Closing alone would leave it registered while a child process that is being started holds a copy.
    ::epoll_ctl(poller_.get(), EPOLL_CTL_DEL, endpoint->socket.fd(), nullptr);
    for (int turn = 0; turn < kLastTurns && take_turn(*endpoint); ++turn) {
    }
  }
}

}  // namespace mesagate
