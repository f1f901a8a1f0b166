#include "tcp/dns/dns_connection.hpp"

#include <algorithm>

namespace mesagate::tcp {

DnsConnection::DnsConnection(Context& context, Client client)
    : Connection(context, std::move(client)),
      pipeline_(context.router, context.events, flow(), route(), Clock::now()),
      timer_(context.io) {}

// It writes first. The kernel calls a socket writable only once a third of its buffer is free, which can be megabytes,
// so a write may be all that shows a slow client not to have stalled.
void DnsConnection::serve() {
  const Clock::time_point now = Clock::now();
  write_client(now);
  if (has_ended()) return;
  pipeline_.advance(now);
  while (write_client(now)) pipeline_.advance(now);
  if (has_ended()) return;

  for (auto& [id, host] : hosts_) {
    if (!pipeline_.upstreams().contains(id)) host.close(Close::gently);
  }
  std::erase_if(hosts_, [this](const auto& entry) { return !pipeline_.upstreams().contains(entry.first); });
  if (const std::optional<Pipeline::Ending>& ending = pipeline_.ending()) {
    if (pipeline_.is_over()) return end(ending->reason, ending->with_reset ? Close::with_reset : Close::gently);
    client().end_sending();
  }
  for (const auto& [id, upstream] : pipeline_.upstreams()) serve_host(id, upstream);
  if (pipeline_.wants_input() && allowance(Direction::requests) != 0) client().when_readable([this] { read_client(); });
  if (!pipeline_.unsent().empty() && allowance(Direction::replies) != 0) client().when_writable([this] { serve(); });
  set_timer();
  hold_memory(pipeline_.memory());
}

// It is the client's side that is paced, because a host that had to wait would seem slow.
std::size_t DnsConnection::allowance(Direction direction) {
  return pacer(direction).allowance([this] { serve(); });
}

bool DnsConnection::write_client(Clock::time_point now) {
  const Bytes unsent = pipeline_.unsent();
  const std::size_t most = unsent.empty() ? 0 : std::min(unsent.size(), allowance(Direction::replies));
  if (most == 0) return false;
  const Transfer sent = client().send(unsent.first(most));
  if (sent.failed()) end("tcp.ended.client_reset", Close::with_reset);
  if (sent.size == 0) return false;
  pipeline_.note_sent(sent.size, now);
  pacer(Direction::replies).charge(sent.size);
  return true;
}

void DnsConnection::read_client() {
  std::array<std::uint8_t, 4096> buffer;  // NOLINT(*-member-init): the read fills it
  const std::size_t most = std::min(buffer.size(), allowance(Direction::requests));
  if (most == 0) return;
  const Transfer read = client().receive(std::span(buffer).first(most));
  if (read.failed()) return end("tcp.ended.client_reset", Close::with_reset);
  pacer(Direction::requests).charge(read.size);
  read.is_end() ? pipeline_.note_end_of_input() : pipeline_.receive(Bytes(buffer).first(read.size));
  serve();
}

// After a failed write, the answers that came before it are still read. The read then finds the end.
void DnsConnection::serve_host(UpstreamId id, const Pipeline::Upstream& upstream) {
  HostSocket& host = hosts_[id];
  if (!host.socket.is_open()) {
    host.is_dedicated = upstream.use == Pipeline::Upstream::Use::dedicated;
    const auto done = [this, id](Socket socket, int error) { dialled(id, std::move(socket), error); };
    if (!host.dial) host.dial.emplace(context(), flow(), upstream.host, route().policy.dscp, done);
    return;
  }
  if (!upstream.output.empty()) {
    const Transfer sent = host.socket.send(upstream.output.bytes());
    count_bytes(Direction::requests, sent.size, upstream.host.state.get());
    pipeline_.note_sent_to(id, sent.size);
    if (!upstream.output.empty() && !sent.failed()) host.socket.when_writable([this] { serve(); });
  }
  if (pipeline_.wants_input_from(id)) host.socket.when_readable([this, id] { read_host(id); });
}

// Unlike a relayed connection, this tells the host's health: a resolver must serve TCP (RFC 7766, section 5), and each
// query to a dead one would spend a retry. Retries do not count, or one query could take a host down by itself. Nor
// does anything while the host answers over UDP, or any client could take out a host that serves only UDP.
void DnsConnection::dialled(UpstreamId id, Socket socket, int error) {
  constexpr std::chrono::seconds kLately{60};
  const Pipeline::Upstream& upstream = pipeline_.upstreams().at(id);
  const auto is_first = [](const auto& entry) { return entry.second.attempt == 0; };
  if (std::ranges::any_of(upstream.awaited, is_first) &&
      upstream.host.state->last_udp_answer.load(std::memory_order_relaxed) < Clock::now() - kLately) {
    if (error == ECONNREFUSED) upstream.host.state->report(Fault::refused);
    if (error == EHOSTUNREACH) upstream.host.state->report(Fault::unreachable);
    if (error == ENETUNREACH) upstream.host.state->report(Fault::no_route);
  }
  if (error != 0) pipeline_.note_closed(id, Clock::now());
  hosts_.at(id).socket = std::move(socket);
  serve();
}

void DnsConnection::read_host(UpstreamId id) {
  if (!pipeline_.wants_input_from(id)) return;
  const Socket& socket = hosts_.at(id).socket;
  const Pipeline::Upstream& upstream = pipeline_.upstreams().at(id);
  std::array<std::uint8_t, Pipeline::kTransferWindow> buffer;  // NOLINT(*-member-init): the read fills it
  const Transfer read = socket.receive(buffer);
  if (read.failed() || read.is_end()) {
    pipeline_.note_closed(id, Clock::now());
  } else if (read.size != 0) {
    count_bytes(Direction::replies, read.size, upstream.host.state.get());
    pipeline_.receive_from(id, Bytes(buffer).first(read.size), Clock::now());
    if (!upstream.awaited.empty()) socket.acknowledge();
  }
  serve();
}

// Most events only put the next deadline off, and the timer is then left to go off early.
void DnsConnection::set_timer() {
  const Clock::time_point due = pipeline_.next_due();
  if (due >= timer_due_) return;
  timer_due_ = due;
  timer_.at(due, [this] {
    timer_due_ = Clock::time_point::max();
    serve();
  });
}

std::vector<Pipeline::UpstreamId> DnsConnection::connected() const {
  std::vector<UpstreamId> ids;
  for (const auto& [id, host] : hosts_) {
    if (host.socket.is_open() && pipeline_.upstreams().contains(id)) ids.push_back(id);
  }
  return ids;
}

std::vector<HostRecord> DnsConnection::hosts() const {
  std::vector<HostRecord> records;
  for (const UpstreamId id : connected())
    records.push_back({pipeline_.upstreams().at(id).host.address, hosts_.at(id).socket.fd()});
  return records;
}

bool DnsConnection::resume(const ConnectionRecord& record, std::vector<Socket> hosts) {
  if (route().networks.empty()) return false;
  std::vector<HostChoice> choices;
  for (std::size_t place = 0; place < hosts.size(); ++place) {
    const Address& address = record.hosts.at(place).address;
    choices.push_back({host_at(address), address});
    hosts_[place].socket = std::move(hosts[place]);
  }
  if (!pipeline_.restore(record.state, choices, Clock::now())) return false;
  serve();
  return true;
}

void DnsConnection::follow_route() {
  pipeline_.retire_upstreams();
  serve();
}

// After a FIN of ours the port would rest for a minute, which leaves each host about 470 new clients a second. A reset
// frees it at once, and loses nothing of ordinary queries, whose answers have come or are no longer wanted.
void DnsConnection::HostSocket::close(Close how) {
  how == Close::gently&& is_dedicated ? socket.close() : socket.reset();
}

void DnsConnection::close_hosts(Close how) {
  timer_.cancel();
  for (auto& [id, host] : hosts_) host.close(how);
  hosts_.clear();
}

}  // namespace mesagate::tcp
