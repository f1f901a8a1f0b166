#include "tcp/relay.hpp"

namespace mesagate::tcp {

void SilentHosts::note(const std::shared_ptr<HostState>& host, Clock::time_point now) {
  if (until_.size() < kMost || until_.contains(host)) until_[host] = now + kMemory;
}

std::vector<const HostState*> SilentHosts::list(Clock::time_point now) {
  std::erase_if(until_, [now](const auto& entry) { return entry.second <= now; });
  std::vector<const HostState*> hosts;
  hosts.reserve(until_.size());
  for (const auto& [host, until] : until_) hosts.push_back(host.get());
  return hosts;
}

Relay::Relay(Context& context, Client client, Shared& shared)
    : Connection(context, std::move(client)),
      shared_(shared),
      requests_{Direction::requests, this->client(), host_, Stream(shared.buffers)},
      replies_{Direction::replies, host_, this->client(), Stream(shared.buffers)} {}

// What the client sends meanwhile waits in its socket, so any host can still get all of it.
void Relay::start() {
  search_ = std::make_unique<Search>();
  search_->deadline = Clock::now() + kSearchTime;
  dial_next();
}

HostChoice Relay::choose_host() {
  const std::vector<const HostState*>& tried = search_->tried;
  std::vector<const HostState*> avoided = shared_.silent_hosts.list(Clock::now());
  avoided.insert(avoided.end(), tried.begin(), tried.end());
  auto table = context().router.table().enter();
  HostChoice choice = table->choose_for_connection(route(), flow(), avoided);
  if (choice.state || avoided.size() == tried.size()) return choice;
  return table->choose_for_connection(route(), flow(), tried);
}

void Relay::dial_next() {
  const HostChoice choice = choose_host();
  if (!choice.state) return give_up();
  address_ = choice.address;
  lease_ = Lease(choice.state);
  search_->tried.push_back(choice.state.get());
  search_->host = choice.state;
  search_->dial.emplace(context(), flow(), choice, route().policy.dscp,
                        [this](Socket socket, int error) { dialled(std::move(socket), error); });
}

void Relay::dialled(Socket socket, int error) {
  if (error == 0) {
    shared_.silent_hosts.forget(search_->host);
    search_.reset();
    host_ = std::move(socket);
    return begin_relaying();
  }
  search_->last_error = error;
  if (error == ETIMEDOUT || error == EHOSTUNREACH) shared_.silent_hosts.note(search_->host, Clock::now());
  error != EMFILE&& Clock::now() < search_->deadline ? dial_next() : give_up();
}

void Relay::give_up() {
  const int error = search_->last_error;
  context().log.warn("no host takes the TCP connection of {} to {}: {}", flow().client.to_string(),
                     flow().local.to_string(),
                     error == 0 ? "there is none to try"
                                : fmt::format("{}: {}", address_.to_string(), std::generic_category().message(error)));
  end("tcp.ended.no_host", Close::with_reset);
}

void Relay::begin_relaying() {
  for (Way* way : {&requests_, &replies_}) {
    watch(*way);
    if (!way->has_ended) way->sink.when_writable([this, way] { pump(*way); });
  }
}

void Relay::watch(Way& way) {
  way.source.when_broken([this, &way] { fail(way); });
}

Stream::Step Relay::step(Way& way, std::size_t most) {
  const Stream::Step made = way.stream.step(way.source, way.sink, most);
  if (made.sent == 0) return made;
  count_bytes(way.direction, made.sent, lease_.get());
  pacer(way.direction).charge(made.sent);
  return made;
}

void Relay::pump(Way& way) {
  Way& other = &way == &requests_ ? replies_ : requests_;
  const std::size_t most = pacer(way.direction).allowance([this, &way] { pump(way); });
  if (most == 0) return;
  switch (step(way, most).next) {
    case Stream::Next::await_source: return way.source.when_readable([this, &way] { pump(way); });
    case Stream::Next::await_sink: return way.sink.when_writable([this, &way] { pump(way); });
    case Stream::Next::source_failed: return fail(way);
    case Stream::Next::sink_failed: return fail(other);
    case Stream::Next::source_ended: break;
  }
  way.has_ended = true;
  way.sink.end_sending();
  other.has_ended ? end("tcp.ended.closed", Close::gently) : watch(way);
}

// A peer often says why it goes before it resets. That is passed on first, as far as the sink takes it at once, and
// the route's `bandwidth` allows.
void Relay::fail(Way& way) {
  while (!way.has_ended) {
    const std::size_t most = pacer(way.direction).allowance([] {});
    if (most == 0 || step(way, most).sent == 0) break;
  }
  end(&way == &requests_ ? EventName("tcp.ended.client_reset") : EventName("tcp.ended.host_reset"), Close::with_reset);
}

std::vector<HostRecord> Relay::hosts() const {
  if (!host_.is_open()) return {};
  return {{address_, host_.fd()}};
}

// For the requests and then the replies: whether they have ended, and their unsent bytes after a length of 32 bits.
Blob Relay::save_state() const {
  WireBuilder out;
  for (const Way* way : {&requests_, &replies_}) {
    const Bytes unsent = way->stream.unsent();
    out.put<std::uint8_t>(way->has_ended ? 1 : 0);
    out.put(static_cast<std::uint32_t>(unsent.size()));
    out.bytes.insert(out.bytes.end(), unsent.begin(), unsent.end());
  }
  return std::move(out.bytes);
}

bool Relay::resume(const ConnectionRecord& record, std::vector<Socket> hosts) {
  if (hosts.empty()) {
    start();
    return true;
  }
  host_ = std::move(hosts.front());
  address_ = record.hosts.front().address;
  WireReader in(record.state);
  for (Way* way : {&requests_, &replies_}) {
    way->has_ended = in.get<std::uint8_t>() != 0;
    const Bytes unsent = in.get_bytes(in.get<std::uint32_t>());
    way->stream.keep({unsent.begin(), unsent.end()});
  }
  if (!in.ok() || (requests_.has_ended && replies_.has_ended)) return false;
  follow_route();
  begin_relaying();
  return true;
}

// A connection cannot move. It only counts towards its host for as long as the route's network lists that.
void Relay::follow_route() {
  std::shared_ptr<HostState> state = host_at(address_);
  if (state.get() != lease_.get()) lease_ = state ? Lease(std::move(state)) : Lease<HostState>();
}

void Relay::close_hosts(Close how) {
  search_.reset();
  lease_ = {};
  how == Close::with_reset ? host_.reset() : host_.close();
}

}  // namespace mesagate::tcp
