#include "drivers/udp/transmitter.hpp"

#include <numeric>

#include "drivers/capture.hpp"
#include "drivers/udp/upstream_socket.hpp"

namespace mesagate {
namespace {

std::uint64_t weight_of(std::span<const TxDatagram> messages) {
  return std::accumulate(messages.begin(), messages.end(), std::uint64_t{0},
                         [](std::uint64_t sum, const TxDatagram& message) { return sum + message.counts_as; });
}

// A connected socket sticks to the local address that it was given, even after the machine has lost that address.
bool may_have_lost_its_address(int error) {
  return error == ENETUNREACH || error == EINVAL || error == EADDRNOTAVAIL || error == EDESTADDRREQ;
}

/// How far an IPv6 address reaches (RFC 6724, section 3.1). Unique local addresses rank below global ones.
int reach_of(const Ip& ip) {
  if (ip.is_loopback()) return 0;
  if (ip.is_link_local_v6()) return 1;
  return (ip.bytes[0] & 0xfeU) == 0xfc ? 2 : 3;
}

/// Whether the socket would have to be set otherwise for this message. Every path carries the smallest ones whole.
bool needs_other_setting(const SocketEntry& entry, const TxDatagram& message) {
  constexpr std::size_t kNeverFragmented = 512;
  return message.size() > kNeverFragmented && entry.fragments != message.fragment;
}

DropReason reason_for(int error) {
  switch (error) {
    case ENOBUFS: return DropReason::send_queue_full;
    case EMSGSIZE: return DropReason::too_large;
    case ECONNREFUSED:
    case EHOSTUNREACH:
    case EHOSTDOWN:
    case ENETUNREACH:
    case ENETDOWN:
    case ENODEV:
    case EADDRNOTAVAIL:
    case EDESTADDRREQ: return DropReason::unreachable;
    default: return DropReason::send_error;
  }
}

}  // namespace

SocketEntry* Transmitter::find(UpstreamId upstream) const {
  const auto found = upstreams_.find(upstream);
  return found == upstreams_.end() ? nullptr : found->second.get();
}

std::uint64_t Transmitter::counted_kernel_drops() const {
  std::uint64_t sum = 0;
  for (const auto& [port, entry] : listeners_) sum += entry->kernel_drops;
  for (const auto& [id, entry] : upstreams_) sum += entry->kernel_drops;
  return sum;
}

void Transmitter::add(SocketEntryPtr entry, std::uint32_t earlier_drops) {
  counters_.lost_in_kernel.add(earlier_drops);
  SocketEntryPtr& place = entry->is_listener() ? listeners_[entry->bound.port] : upstreams_[entry->upstream];
  place = std::move(entry);
}

SocketEntryPtr Transmitter::remove(SocketEntry& entry) {
  if (!entry.backlog.empty()) {
    drain_backlog(entry);
    discard_backlog(entry, DropReason::closed);
    std::erase(blocked_, &entry);
  }
  return std::move(entry.is_listener() ? listeners_.extract(entry.bound.port).mapped()
                                       : upstreams_.extract(entry.upstream).mapped());
}

SocketEntry* Transmitter::entry_for(const Egress& egress) const {
  if (egress.kind == Egress::Kind::from_upstream) return find(egress.upstream);
  const auto found = listeners_.find(egress.local.port);
  return found != listeners_.end() && found->second->bound.ip.serves(egress.local.ip) ? found->second.get() : nullptr;
}

void Transmitter::send(TxBatch& batch, std::vector<RouteFailure>& route_failures) {
  find_sockets(batch);
  join_runs_of_one_socket();
  send_via_uring();
  for (const SocketRun& run : runs_) {
    SocketEntry& entry = *run.entry;
    if (!run.messages.empty()) transmit(entry, run.messages);
    if (entry.route_failure) route_failures.push_back(*entry.route_failure);
    entry.route_failure.reset();
  }
}

void Transmitter::find_sockets(TxBatch& batch) {
  runs_.clear();
  for (const TxBatch::Run& run : batch.runs()) {
    SocketEntry* entry = entry_for(*run.egress);
    if (entry == nullptr) {
      counters_.drop(DropReason::closed, run.count, run.egress->remote, 0, [&](capture::Drop why) {
        capture::show_unsent(counters_.tap, *run.egress, batch.messages(run), why);
      });
      continue;
    }
    // A client takes replies only from the address that it sent to, and a wildcard socket must be told which that is.
    if (entry->is_listener() && (entry->bound.ip.is_any() || entry->bound.ip.is_multicast())) {
      for (TxDatagram& message : batch.messages(run)) message.from = &run.egress->local.ip;
    }
    runs_.push_back({entry, run.egress, batch.messages(run)});
  }
}

// Each socket gets one system call, in which each flow's datagrams stand side by side so that they can form trains.
void Transmitter::join_runs_of_one_socket() {
  if (runs_.size() < 2) return;
  const auto order = [](const SocketRun& run) { return std::tuple(run.entry, run.egress, run.messages.data()); };
  std::sort(runs_.begin(), runs_.end(), [&](const auto& one, const auto& other) { return order(one) < order(other); });
  std::size_t total = 0;
  for (const SocketRun& run : runs_) total += run.messages.size();
  reordered_.clear();
  reordered_.reserve(total);  // the spans below must stay valid

  std::size_t joined = 0;
  for (std::size_t first = 0, end = 0; first < runs_.size(); first = end) {
    SocketRun run = runs_[first];
    while (end < runs_.size() && runs_[end].entry == run.entry) ++end;
    if (end - first > 1) {
      const std::size_t start = reordered_.size();
      for (const SocketRun& part : std::span(runs_).subspan(first, end - first))
        reordered_.insert(reordered_.end(), part.messages.begin(), part.messages.end());
      run.messages = std::span(reordered_).subspan(start);
    }
    runs_[joined++] = run;
  }
  runs_.resize(joined);
}

// Only the simple cases go through the ring. Whatever fails there is left for transmit(), which meets the same error.
void Transmitter::send_via_uring() {
  writer_.allow_trains(gso_->load(std::memory_order_relaxed));
  for (auto next = runs_.begin(); ring_.is_worthwhile(static_cast<std::size_t>(runs_.end() - next));) {
    std::array<SocketRun*, IoUring::kCalls> added{};
    for (std::size_t count = 0; next != runs_.end(); ++next) {
      const SocketEntry& entry = *next->entry;
      const bool needs_care = !entry.backlog.empty() || entry.check_source || arp_guard_.is_active() ||
                              needs_other_setting(entry, next->messages.front());
      if (needs_care || !writer_.fit_one_call(entry.socket, next->messages)) continue;
      if (!writer_.add_write(ring_, count, entry.socket, entry.sending, next->messages)) break;
      added[count++] = &*next;
    }
    for (std::size_t index = 0; const int result : ring_.run()) {
      SocketRun& run = *added[index++];
      // After ENOBUFS part of a train may have left, so it must not be tried again.
      if (result < 0 && result != -ENOBUFS) continue;
      if (result >= 0) count_sent(*run.entry, run.messages);
      if (result < 0) drop(*run.entry, run.messages, reason_for(-result), -result);
      run.messages = {};
    }
  }
}

void Transmitter::transmit(SocketEntry& entry, std::span<const TxDatagram> messages) {
  if (arp_guard_.is_active() && entry.is_listener()) messages = without_unresolved(entry, messages);
  if (!entry.backlog.empty()) {
    drain_backlog(entry);
    if (entry.backlog.empty()) std::erase(blocked_, &entry);
  }
  if (entry.backlog.empty()) messages = messages.subspan(write(entry, messages));
  if (!messages.empty()) enqueue(entry, messages);
}

std::span<const TxDatagram> Transmitter::without_unresolved(const SocketEntry& entry,
                                                            std::span<const TxDatagram> messages) {
  admitted_.clear();
  for (const TxDatagram& message : messages) {
    if (arp_guard_.admits(message.to->ip)) {
      admitted_.push_back(message);
    } else {
      drop(entry, {&message, 1}, DropReason::unreachable, EHOSTUNREACH);
    }
  }
  return admitted_;
}

void Transmitter::update_arp_guard(UnresolvedAddresses unresolved) {
  double fill = 0;
  for (const std::uint16_t port : congested_ports_) {
    if (const auto found = listeners_.find(port); found != listeners_.end())
      fill = std::max(fill, found->second->socket.send_buffer_fill());
  }
  arp_guard_.update(std::move(unresolved), fill);
  if (!arp_guard_.is_active()) congested_ports_.clear();
}

void Transmitter::count_sent(const SocketEntry& entry, std::span<const TxDatagram> messages) {
  counters_.forwarded.add(weight_of(messages));
  if (counters_.tap.is_on()) capture::show_sends(counters_.tap, entry, is_link_, messages);
  if (!entry.is_listener()) return;
  std::size_t bytes = 0;
  for (const TxDatagram& message : messages) bytes += message.size();
  if (arp_guard_.note_sent(entry.socket, messages.size(), bytes)) congested_ports_.insert(entry.bound.port);
}

void Transmitter::drop(const SocketEntry& entry, std::span<const TxDatagram> messages, DropReason reason, int error) {
  counters_.drop(reason, weight_of(messages), *messages.front().to, error,
                 [&](capture::Drop why) { capture::show_sends(counters_.tap, entry, is_link_, messages, why); });
}

void Transmitter::follow_addresses(std::shared_ptr<const LocalAddresses> addresses) {
  addresses_ = std::move(addresses);
  for (const auto& [id, upstream] : upstreams_)
    upstream->check_source =
        upstream->socket.is_ipv6() && upstream->sending.connected && !upstream->options.transparent;
}

// IPv4 fails a send from an address that the machine has lost, but IPv6 carries on, and no reply can come. A socket
// that was connected while the machine had no fitting address is no better off.
int Transmitter::renew_source(SocketEntry& upstream, const Address& host) {
  const Ip source = upstream.socket.local_address().ip;
  const bool works = addresses_->is_own(source) && reach_of(source) >= reach_of(host.ip);
  if (!works) upstream.reusable = false;
  const int error = works ? 0 : upstream.socket.reconnect(host, upstream.options.outbound());
  upstream.check_source = error != 0;
  return error;
}

// Fragmenting is an option of the socket, and the routes that share a listener may differ in it.
std::size_t Transmitter::write(SocketEntry& entry, std::span<const TxDatagram> messages) {
  const auto differs = [&](const TxDatagram& message) { return needs_other_setting(entry, message); };
  writer_.allow_trains(gso_->load(std::memory_order_relaxed));
  std::size_t done = 0;
  while (done < messages.size()) {
    const auto rest = messages.subspan(done);
    if (differs(rest.front())) {
      entry.fragments = rest.front().fragment;
      entry.socket.allow_fragments(rest.front().fragment);
    }
    const std::span alike(rest.begin(), std::find_if(rest.begin(), rest.end(), differs));
    const std::size_t taken = write_alike(entry, alike);
    done += taken;
    if (taken < alike.size()) break;
  }
  return done;
}

std::size_t Transmitter::write_alike(SocketEntry& entry, std::span<const TxDatagram> messages) {
  const auto fail = [&](std::span<const TxDatagram> failed, int error) {
    drop(entry, failed, reason_for(error), error);
    if (!entry.is_listener() && (means_no_route(error) || error == EMSGSIZE)) {
      entry.route_failure = std::make_unique<RouteFailure>(
          RouteFailure{entry.session, entry.upstream, *failed.front().to, error == EMSGSIZE});
    }
    return failed.size();
  };
  if (const int error = entry.check_source ? renew_source(entry, *messages.front().to) : 0)
    return fail(messages, error);

  std::size_t done = 0;
  bool may_reconnect = entry.sending.connected && !entry.options.transparent;
  while (done < messages.size()) {
    const auto result = writer_.write(entry.socket, entry.sending, messages.subspan(done));
    count_sent(entry, messages.subspan(done, result.sent));
    done += result.sent;
    if (result.error == 0 || result.error == EAGAIN) break;
    if (may_reconnect && may_have_lost_its_address(result.error)) {
      may_reconnect = false;
      entry.reusable = false;
      if (entry.socket.reconnect(*messages[done].to, entry.options.outbound()) == 0) continue;
    }
    done += fail(messages.subspan(done, result.failed), result.error);
  }
  return done;
}

void Transmitter::enqueue(SocketEntry& entry, std::span<const TxDatagram> messages) {
  // Stalled sockets must not use up the buffers that reading needs.
  const std::size_t batch_limit = std::max<std::size_t>(pool_.capacity() / 8, 1);
  const bool was_empty = entry.backlog.empty();
  for (const TxDatagram& message : messages) {
    const std::size_t batches = entry.backlog.batches();
    if (entry.backlog.push(message, pool_, backlog_batches_ < batch_limit)) {
      queued_ += message.counts_as;
      backlog_batches_ += entry.backlog.batches() - batches;
    } else {
      drop(entry, {&message, 1}, DropReason::send_queue_full);
    }
  }
  if (was_empty && !entry.backlog.empty()) blocked_.push_back(&entry);
}

void Transmitter::retry(Clock::time_point stalled_since) {
  for (SocketEntry* entry : blocked_) {
    drain_backlog(*entry);
    if (entry->backlog.is_stalled(stalled_since)) discard_backlog(*entry, DropReason::send_timeout);
  }
  std::erase_if(blocked_, [](const SocketEntry* entry) { return entry->backlog.empty(); });
}

void Transmitter::drain_backlog(SocketEntry& entry) {
  for (bool full = false; !full && !entry.backlog.empty();) {
    entry.backlog.peek(retries_);
    const std::size_t done = write(entry, retries_);
    full = done < retries_.size();
    dequeue(entry, std::span(retries_).first(done));
  }
}

void Transmitter::discard_backlog(SocketEntry& entry, DropReason reason) {
  while (!entry.backlog.empty()) {
    entry.backlog.peek(retries_);
    drop(entry, retries_, reason);
    dequeue(entry, retries_);
  }
}

void Transmitter::dequeue(SocketEntry& entry, std::span<const TxDatagram> messages) {
  const std::size_t batches = entry.backlog.batches();
  queued_ -= weight_of(messages);
  entry.backlog.pop(messages.size());
  backlog_batches_ -= batches - entry.backlog.batches();
}

PacketStats Transmitter::stats() const {
  PacketStats stats = counters_.read();
  stats.queued = queued_;
  return stats;
}

}  // namespace mesagate
