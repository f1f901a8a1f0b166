#include "drivers/udp/receiver.hpp"

#include <sched.h>
#include <sys/prctl.h>

#include "drivers/parked_process.hpp"

#include "drivers/capture.hpp"

namespace mesagate {
namespace {

// With two buffers, a read that returns one datagram also shows that no more are waiting, which saves a system call.
constexpr std::size_t kIdleBuffers = 2;
constexpr std::size_t kUringReadsPerSocket = 2;
// Under load the reader takes more buffers, and gives them back after a quiet second.
constexpr std::size_t kMaxBuffers = 16;
constexpr std::chrono::seconds kKeepBuffers{1};

// How far the reader may run ahead of its lanes. More would only add delay, and push the data out of the cache. With
// traffic of several classes it must keep reading for the urgent one, and the batcher sheds the others.
constexpr std::size_t kBatchesAhead = 8;
constexpr std::size_t kBatchesAheadWhenMixed = 128;
constexpr std::chrono::milliseconds kHoldBatches{1};  // the longest that a half-full batch waits for more

// One socket's turn ends after this much, so that a busy socket cannot starve the others.
constexpr std::size_t kTurnBytes = 4 * Batch::kBytes;
constexpr std::size_t kTurnReads = 256;

constexpr int kBusySockets = 32;  // with this many ready in one round, more are sure to be ready soon

// A discarded socket is closed already, so freeing its entry can wait until this many have gathered.
constexpr std::uint32_t kDiscardsPerWake = 64;

bool has_several_cpus() {
  cpu_set_t cpus;
  return ::sched_getaffinity(0, sizeof cpus, &cpus) != 0 || CPU_COUNT(&cpus) > 1;
}

Datagram description_of(const SocketEntry& entry, const ReceivedTrain& train) {
  return {.kind = entry.is_listener() ? Datagram::Kind::from_client : Datagram::Kind::from_host,
          .tos = train.tos,
          .remote = train.remote,
          .local = {train.local.value_or(entry.bound.ip), entry.bound.port},
          .session = entry.session,
          .upstream = entry.upstream};
}

}  // namespace

Receiver::Receiver(const DriverContext& context, DriverId driver, RxDecoder* decoder)
    : pool_(context.pool),
      decoder_(decoder),
      poller_(Descriptor::checked(::epoll_create1(EPOLL_CLOEXEC), "cannot make an epoll descriptor")),
      counters_(context.log, capture::TapPoint(context.tap.get(), driver)),
      cache_(context.pool),
      batcher_(driver, cache_, counters_),
      buffers_wanted_(kIdleBuffers) {
  // Edge-triggered, so that each signal is reported once and the counter need never be read.
  epoll_event event{EPOLLIN | EPOLLET, {nullptr}};
  if (::epoll_ctl(poller_.get(), EPOLL_CTL_ADD, wakeup_.fd(), &event) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot watch an event descriptor");
  }
}

Receiver::~Receiver() {
  stop({});
  while (const SocketEntryPtr entry{retired_.pop()}) {
  }
}

int Receiver::set_events(int operation, SocketEntry& entry, std::uint32_t events) const {
  epoll_event event{events, {&entry}};
  return ::epoll_ctl(poller_.get(), operation, entry.socket.fd(), &event) == 0 ? 0 : errno;
}

// Closing alone would leave a socket registered while a child process that is being started holds a copy.
void Receiver::unwatch(const SocketEntry& entry) const {
  ::epoll_ctl(poller_.get(), EPOLL_CTL_DEL, entry.socket.fd(), nullptr);
}

void Receiver::retire(SocketEntryPtr entry) {
  retired_.push(*entry.release());
  wake();
}

void Receiver::discard(SocketEntryPtr entry) {
  unwatch(*entry);  // first, or a more urgent reader would spin on a socket that is ready but taken
  if (!entry->try_take_socket()) return retire(std::move(entry));
  entry->socket = {};
  retired_.push(*entry.release());
  if (discards_.fetch_add(1, std::memory_order_relaxed) % kDiscardsPerWake == kDiscardsPerWake - 1) wake();
}

InterfaceDriver::Start Receiver::prepare_start(ProcessOptions options) {
  return
      [this, parked = std::make_shared<ParkedProcess>(std::move(options), [this] { run(); })](LanePicker lane_picker) {
        stop({});
        stopping_.store(false, std::memory_order_relaxed);
        batcher_.set_lane_picker(std::move(lane_picker));
        process_ = parked->release();
      };
}

// The process is not aborted, because that could strike while datagrams that were read wait for a buffer, and lose
// them.
void Receiver::stop(Clock::time_point drain_until) {
  if (!process_.joinable()) return;
  drain_until_ = drain_until;
  stopping_.store(true, std::memory_order_release);
  wake();
  process_.join();
}

void Receiver::run() {
  ::prctl(PR_SET_TIMERSLACK, 1);  // so that the coalescer's pause is as long as it says
  last_busy_ = now_ = Clock::now();
  priority_ = this_process::priority();
  has_several_cpus_ = has_several_cpus();
  while (!stopping_.load(std::memory_order_acquire)) {
    const auto give_back_at = buffers_wanted_ > kIdleBuffers ? last_busy_ + kKeepBuffers : Clock::time_point::max();
    const auto deliver_at = batcher_.open_batches() != 0 ? now_ + kHoldBatches : Clock::time_point::max();
    const bool was_busy = round(timeout_ms(std::min({give_back_at, deliver_at, decoder_due_}), now_));
    if (!was_busy && now_ >= give_back_at) keep_buffers(kIdleBuffers);
  }
  while (Clock::now() < drain_until_ && round(0)) {
  }
  if (decoder_ != nullptr) decoder_->on_stop(batcher_);
  batcher_.flush();
}

bool Receiver::round(int timeout) {
  std::array<epoll_event, 256> events;  // NOLINT(*-member-init): filled by the kernel
  const int ready = ::epoll_wait(poller_.get(), events.data(), events.size(), timeout);
  now_ = Clock::now();
  batcher_.set_time(now_);
  if (ready != 0) last_busy_ = now_;
  share_work(true);
  bool behind = false;
  std::array<SocketEntry*, events.size()> readable;  // NOLINT(*-member-init): filled up to `count`
  std::size_t count = 0;
  for (const epoll_event& event : std::span(events).first(static_cast<std::size_t>(std::max(ready, 0)))) {
    auto* entry = static_cast<SocketEntry*>(event.data.ptr);
    if (entry == nullptr) continue;
    if ((event.events & EPOLLERR) == 0) {
      readable[count++] = entry;
    } else if (entry->try_take_socket()) {
      read_errors(*entry);
      behind = take_turn(*entry) || behind;
      entry->give_socket_back();
    }
  }
  behind = (count == 1 ? take_only_turn(*readable.front()) : take_turns(std::span(readable).first(count))) || behind;
  close_retired();
  if (decoder_ != nullptr) decoder_due_ = decoder_->on_tick(now_, batcher_);
  share_work(behind || ready >= kBusySockets);
  batcher_.end_round();
  const bool pause = coalescer_.end_round(behind, now_);
  if (pause && !batcher_.has_seen(TrafficClass::high)) this_process::sleep_until(after(RxCoalescer::kPause));
  return ready != 0;
}

// Waking a lane pays only if it can forward on another CPU while this process has more to read.
void Receiver::share_work(bool has_more_to_read) {
  batcher_.serve_lanes_as(has_more_to_read && has_several_cpus_ ? std::nullopt : std::optional(priority_));
}

// A turn ends with a read that finds nothing, which delays a lone request by several microseconds. So a socket whose
// datagrams have been coming one by one is read only once. If it held more after all, the next round finds it ready
// again, and it gets whole turns until one of them brings a single datagram.
bool Receiver::take_only_turn(SocketEntry& entry) {
  if (!entry.try_take_socket()) return false;
  const bool may_have_held_more = read_once_ == &entry;
  const bool read_once = entry.comes_singly && !may_have_held_more;
  bool behind = false;
  if (read_once) {
    refill_buffers();
    for (const ReceivedTrain& train : reader_.read(entry.socket, 1).trains) accept(entry, train, buffers_.front());
  } else {
    behind = take_turn(entry);
    if (may_have_held_more) entry.comes_singly = false;
  }
  read_once_ = read_once ? &entry : nullptr;
  entry.give_socket_back();
  return behind;
}

bool Receiver::take_turns(std::span<SocketEntry*> entries) {
  bool behind = false;
  while (!entries.empty()) {
    std::size_t count = 0;
    if (ring_.is_worthwhile(entries.size())) {
      buffers_wanted_ = kMaxBuffers;
      count = std::min(entries.size(), refill_buffers() / kUringReadsPerSocket);
    }
    if (!ring_.is_worthwhile(count)) count = 1;
    std::size_t kept = 0;
    for (SocketEntry* entry : entries.first(count)) {
      if (entry->try_take_socket()) entries[kept++] = entry;
    }
    const auto taken = entries.first(kept);
    if (!taken.empty()) behind = (count == 1 ? take_turn(*taken.front()) : read_via_uring(taken)) || behind;
    for (SocketEntry* entry : taken) entry->give_socket_back();
    entries = entries.subspan(count);
  }
  return behind;
}

// Where many sockets are ready, most hold one datagram. Only those that hold more get a turn of their own.
bool Receiver::read_via_uring(std::span<SocketEntry* const> entries) {
  for (std::size_t slot = 0; slot < entries.size() * kUringReadsPerSocket; ++slot)
    reader_.add_read(ring_, entries[slot / kUringReadsPerSocket]->socket, slot);
  const std::span<const int> results = ring_.run();
  for (std::size_t slot = 0; slot < results.size(); ++slot) {
    if (results[slot] < 0) continue;
    accept(*entries[slot / kUringReadsPerSocket], reader_.decode(slot, static_cast<std::size_t>(results[slot])),
           buffers_[slot]);
  }
  bool behind = false;
  for (std::size_t index = 0; index < entries.size(); ++index) {
    const int first = results[index * kUringReadsPerSocket];
    const int second = results[index * kUringReadsPerSocket + 1];
    if (first >= 0 && second == -EAGAIN) continue;
    behind = take_turn(*entries[index]) || behind;
  }
  return behind;
}

void Receiver::read_errors(const SocketEntry& entry) {
  constexpr int kErrorsPerTurn = 64;
  for (int count = 0; count < kErrorsPerTurn; ++count) {
    const auto error = entry.socket.next_error();
    if (!error) return;
    if (error->kind == IcmpError::Kind::harmless) continue;
    const bool refused = error->kind == IcmpError::Kind::refused;
    batcher_.add({.kind = refused ? Datagram::Kind::host_refused : Datagram::Kind::host_unreachable,
                  .remote = error->destination,
                  .session = entry.session,
                  .upstream = entry.upstream});
  }
}

bool Receiver::take_turn(SocketEntry& entry) {
  std::size_t reads = 0;
  std::size_t bytes = 0;
  bool more = true;
  while (more && reads < kTurnReads && bytes < kTurnBytes) {
    const std::size_t slots = refill_buffers();
    const auto result = reader_.read(entry.socket, slots);
    for (std::size_t slot = 0; slot < result.trains.size(); ++slot) {
      bytes += result.trains[slot].size;
      accept(entry, result.trains[slot], buffers_[slot]);
    }
    reads += result.trains.size();
    const bool filled = result.trains.size() == slots;
    if (filled) buffers_wanted_ = std::min(2 * buffers_wanted_, kMaxBuffers);
    // An ICMP error fails one read, though datagrams may wait behind it. read_errors() gets its details.
    if (result.error != 0) ++reads;
    more = filled || result.error != 0;
  }
  entry.comes_singly = reads <= 1;
  // The kernel drops only from a full queue, so ask only after a long turn.
  if (more || reads >= kMaxBuffers || bytes >= Batch::kBytes / 2) count_kernel_drops(entry);
  return more;
}

void Receiver::keep_buffers(std::size_t count) {
  buffers_wanted_ = count;
  for (BatchPtr& buffer : std::span(buffers_).subspan(count)) buffer = nullptr;
}

// Waits while the lanes are behind. Returns how many buffers are ready to be read into, which is at least one.
std::size_t Receiver::refill_buffers() {
  if (buffers_wanted_ > kIdleBuffers && pool_.is_short()) keep_buffers(kIdleBuffers);
  std::size_t held = batcher_.open_batches();
  for (const BatchPtr& buffer : std::span(buffers_).first(buffers_wanted_)) held += buffer ? 1U : 0U;
  cache_.await_at_most(held + (batcher_.has_mixed_traffic() ? kBatchesAheadWhenMixed : kBatchesAhead));

  for (std::size_t slot = 0; slot < buffers_wanted_; ++slot) {
    BatchPtr& buffer = buffers_[slot];
    if (buffer) continue;
    // Only the first slot may use the reserve, so some of it is always free or on its way back.
    buffer = slot == 0 ? cache_.try_take() : cache_.try_borrow();
    if (!buffer && slot != 0) return slot;
    if (!buffer) {
      batcher_.flush();
      buffer = cache_.take();
    }
    reader_.set_buffer(slot, buffer->space());
  }
  return buffers_wanted_;
}

void Receiver::accept(const SocketEntry& entry, const ReceivedTrain& train, BatchPtr& buffer) {
  // Each wildcard socket of a port gets its own copy of a broadcast.
  if (train.to_group && batcher_.shard() != 0 && !entry.bound.ip.is_multicast()) return;
  coalescer_.observe(train);
  if (train.truncated || train.count() > Batch::kDatagrams) {
    refuse(entry, train, buffer->space(), DropReason::too_large);
  } else if (train.local_port != 0 && train.local_port != entry.local_port) {
    refuse(entry, train, buffer->space(), DropReason::no_session);  // it was meant for an earlier session
  } else if (entry.options.turns_away(train.remote, entry.bound)) {
    refuse(entry, train, buffer->space(), DropReason::unwanted_reply);
  } else if (decoder_ != nullptr) {
    decoder_->accept(train, buffer->space(), batcher_);
  } else {
    batcher_.add(description_of(entry, train), train, buffer);
  }
}

void Receiver::refuse(const SocketEntry& entry, const ReceivedTrain& train, Bytes bytes, DropReason reason) {
  counters_.received.add(train.count());
  counters_.drop(reason, train.count(), train.remote, 0, [&](capture::Drop why) {
    capture::TapPoint& tap = counters_.tap;
    capture::Packet packet = tap.describe(tap.driver(), description_of(entry, train));
    if (decoder_ != nullptr) packet.side = capture::Side::frames;
    if (!entry.is_listener()) packet.to = tap.address_of(entry.socket.fd(), train.remote);
    if (train.local_port != 0) packet.to.port = train.local_port;
    capture::show_dropped_train(tap, packet, train, bytes, why);
  });
}

void Receiver::count_kernel_drops(SocketEntry& entry) {
  const std::uint32_t drops = entry.socket.kernel_drops();
  counters_.lost_in_kernel.add(drops - std::exchange(entry.kernel_drops, drops));
}

void Receiver::close_retired() {
  constexpr int kLastTurns = 64;
  while (const SocketEntryPtr entry{retired_.pop()}) {
    if (entry->socket.fd() < 0) continue;
    unwatch(*entry);
    for (int turn = 0; turn < kLastTurns && take_turn(*entry); ++turn) {
    }
  }
}

}  // namespace mesagate
