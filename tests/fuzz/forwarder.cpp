// A lane's forwarder between a real router and the in-memory driver. The input is a config and a series of steps, in
// which clients, hosts and other gateways send, time passes, and the config and the internetwork change.
#include <algorithm>
#include <random>

#include "dispatcher/features.hpp"
#include "router/mesh/trust/gateway_id.hpp"
#include "router/router.hpp"
#include "tests/fuzz/forwarder_oracle.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/quic/packets.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::fuzz {
namespace {

using namespace std::chrono_literals;

enum class LaneStep : std::uint8_t {
  request,
  query,
  connect,
  reply,
  icmp_error,
  transit,
  end_batch,
  wait,
  reload,
  change_mesh,
  drop_held
};
enum class Payload : std::uint8_t { junk, initial, early_data, handshake, retry, short_header };

/// The enumerators stand for themselves, and further numbers make the usual steps more likely.
LaneStep draw_step(WireReader& in) {
  using enum LaneStep;
  return pick(in, {request, query,       connect,   reply,   icmp_error, transit,   end_batch, wait,
                   reload,  change_mesh, drop_held, request, request,    request,   query,     query,
                   connect, reply,       reply,     reply,   end_batch,  end_batch, wait});
}

/// How often a datagram comes in a row. Some runs are longer than a batch.
unsigned draw_repeats(WireReader& in) {
  const auto number = in.get<std::uint8_t>();
  return number % 8 == 7 ? number : 1 + number % 8U / 5;
}

/// Both sides draw their connection ids from eight, so a client often uses one that a host has announced. The second
/// byte is where a `server_id` stands.
std::string connection_id(unsigned number) {
  return std::string{static_cast<char>('a' + number % 8), static_cast<char>(number % 4)} + "quicid";
}

constexpr std::array kServerNames{"a.test", "x.b.test", "other.test", ""};

/// A whole ClientHello, under an id that no other packet has.
const Blob& initial_of_new_connection(std::size_t connection, std::size_t name) {
  static std::map<std::pair<std::size_t, std::size_t>, Blob> packets;
  Blob& packet = packets[{connection, name}];
  if (!packet.empty()) return packet;
  const Blob hello = test::client_hello(kServerNames.at(name), 1050);
  return packet =
             test::initial_packet(test::crypto_frame(hello), {.connection_id = fmt::format("new {:4}", connection)});
}

/// A ClientHello for one of the names, whole or either half of it.
const Blob& initial_with_hello(std::uint8_t number) {
  static std::array<Blob, 128> packets;
  Blob& packet = packets.at(number % packets.size());
  if (!packet.empty()) return packet;
  const unsigned part = number / 32U % 4;

  const Blob hello = test::client_hello(kServerNames.at(number / 8U % 4), part < 2 ? 1050 : 2150);
  const Blob frame = test::crypto_frame(hello, part == 3 ? 1150 : 0, 1150);
  return packet = test::initial_packet(frame, {.connection_id = connection_id(number)});
}

Blob draw_payload(WireReader& in) {
  const Payload kind = choose(in, Payload::short_header);
  const auto number = in.get<std::uint8_t>();
  const auto long_header = [&](unsigned type) {
    return test::long_packet(type, connection_id(number), connection_id(number / 8U));
  };
  switch (kind) {
    case Payload::junk: return Blob(std::size_t{number} % 16 * 3, number);  // NOLINT(*-braced-init-list)
    case Payload::initial: return initial_with_hello(number);
    case Payload::early_data: return long_header(1);
    case Payload::handshake: return long_header(2);
    case Payload::retry: return long_header(3);
    case Payload::short_header: break;
  }
  const std::string header = "@" + connection_id(number);
  Blob packet(header.begin(), header.end());
  packet.resize(std::array{20U, 40U, 100U, 1200U}.at(number / 64U), number);
  return packet;
}

class FuzzedLane {
 public:
  explicit FuzzedLane(WireReader& in) {
    for (const DriverId id : {kExitDriver, kListener, kLink}) forwarder_.tx_queues().attach(id, driver_);
    for (std::uint8_t& choice : choices_) choice = in.get<std::uint8_t>();
    configure();
    change_mesh(0);
  }

  void step(WireReader& in) {
    const LaneStep kind = draw_step(in);
    const auto number = in.get<std::uint8_t>();
    if (kind >= LaneStep::end_batch) end_batch();
    switch (kind) {
      case LaneStep::request: return request(number, {.payload = draw_payload(in)}, in);
      case LaneStep::query: return query(number, in);
      case LaneStep::connect: return connect(number);
      case LaneStep::reply: return reply(number, in);
      case LaneStep::icmp_error: return icmp_error(number);
      case LaneStep::transit: return transit(number, draw_repeats(in));

      case LaneStep::end_batch: return;
      case LaneStep::wait: return wait(number * number * 1ms);
      case LaneStep::reload: return reload(number, in.get<std::uint8_t>());
      case LaneStep::change_mesh: return change_mesh(number);
      case LaneStep::drop_held: return drop_held();
    }
  }

  /// What is held may still open a session, and that may leave a lingering socket.
  void check_emptying() {
    end_batch();
    for (int round = 0; round < 4; ++round) wait(1h);
    ensure(forwarder_.stats().queued == 0, "no datagram is held for ever");
    ensure(forwarder_.sessions().ids().empty() && budget_.sessions.used() == 0, "all sessions end");
    ensure(driver_.open_upstreams() == 0 && budget_.ports.used() == 0, "all sockets are closed");
    ensure(forwarder_.next_expiry() == Clock::time_point::max(), "an empty lane has no timer");
    for (const std::uint64_t route : routes_)
      ensure(router_.session_limiter().claims_on(route) == 0, "no place under max_sessions stays taken");
    oracle_.queries().check_none_is_owed();
    for (const std::shared_ptr<HostState>& host : hosts_) ensure(host->open_queries == 0, "no query stays open");
    if (needed_.session_log) log_.flush();  // the log makes the text of those lines in a thread of its own
  }

 private:
  static constexpr DriverId kListener{2};
  static constexpr DriverId kLink{3};
  static constexpr int kMostReloads = 4;

  /// A datagram that has yet to be received, once or several times.
  struct Arrival {
    Datagram description{};
    Blob payload{};
    Tag tag{};
    unsigned repeats = 1;
    std::optional<SampleQuery> query{};  // if the payload is one
  };

  [[nodiscard]] GatewayId gateway(const std::string& name) const { return gateway_id_for(name, life_ << 32U); }

  void query(std::uint8_t number, WireReader& in) {
    const SampleQuery sample(in.get<std::uint8_t>());
    request(number, {.payload = sample.bytes, .query = sample}, in);
  }

  void request(std::uint8_t number, Arrival arrival, WireReader& in) {
    if (number >= 96) client_ = {number};  // the other numbers let the same client go on
    const Client client = client_;
    arrival.description = {.remote = client.address(), .local = client.local()};
    arrival.tag = {.client = client};
    arrival.repeats = draw_repeats(in);
    if (!client.is_remote()) return receive(arrival);
    const Envelope envelope{.to = router_.self(),
                            .from = gateway(client.gateway()),
                            .flow = client.session(),
                            .network = network_id(pick(in, {"one", "two", "far"})),
                            .idle = pick(in, {60'000ms, 0ms, 1000ms}),
                            .replies = pick<std::optional<std::uint16_t>>(in, {std::nullopt, 0, 1}),
                            .client = client.address(),
                            .local = client.local()};
    receive({from_link(), test::joined(envelope.encode(), arrival.payload), arrival.tag, arrival.repeats});
  }

  void connect(std::uint8_t number) {
    if (client_.is_remote()) return;
    const std::size_t name = number % kServerNames.size();
    oracle_.note_new_connection(next_serial_, kServerNames.at(name));
    receive({{.remote = client_.address(), .local = client_.local()},
             initial_of_new_connection(connections_++, name),
             {.client = client_}});
  }

  /// Hosts and exits answer any earlier request, counted from the newest, even if its session is long gone.
  [[nodiscard]] const MemoryDriver::Sent* earlier_request(unsigned age) const {
    return requests_.empty() ? nullptr : &requests_[requests_.size() - 1 - age % requests_.size()];
  }

  [[nodiscard]] Datagram from_link(std::uint8_t hops = 1) const {
    return {.kind = Datagram::Kind::from_link,
            .hops = hops,
            .identified_sender = is_limited_ ? first_neighbour_of(kLink) : NeighbourId{}};
  }

  static Datagram from_socket(const MemoryDriver::Sent& request, Datagram::Kind kind) {
    return {.kind = kind,
            .remote = request.to,
            .session = request.socket.value().session,
            .upstream = request.egress.upstream};
  }

  void reply(std::uint8_t number, WireReader& in) {
    const MemoryDriver::Sent* request = earlier_request(number % 128U);
    if (request != nullptr && is_relayed_query(*request)) return answer(*request, in);
    const Blob payload = draw_payload(in);
    const unsigned repeats = draw_repeats(in);
    if (request == nullptr) return;
    const bool is_from_elsewhere = number >= 128;
    Tag tag{Tag::Role::reply, Tag::of(request->payload).client};
    if (request->socket) {
      Datagram description = from_socket(*request, Datagram::Kind::from_host);
      if (request->to.port == RandomConfig::kCopyPort) tag.role = Tag::Role::unwanted_reply;
      const bool hears_other_ports =
          request->socket->options.accepts_from != UpstreamOptions::AcceptsFrom::host_and_port;
      if (is_from_elsewhere && hears_other_ports) description.remote.port = 7000;
      return receive({description, payload, tag, repeats});
    }
    WireReader header(bytes_of(request->header));
    const Envelope asked = Envelope::read(header);
    if (is_from_elsewhere) tag.role = Tag::Role::unwanted_reply;
    const Envelope envelope{.kind = Envelope::Kind::reply,
                            .to = asked.from,
                            .from = is_from_elsewhere ? gateway("stranger") : asked.to,
                            .flow = asked.flow};
    receive({from_link(), test::joined(envelope.encode(), payload), tag, repeats});
  }

  void answer(const MemoryDriver::Sent& attempt, WireReader& in) {
    const SampleAnswer sample(bytes_of(attempt.payload), in);
    const Tag tag = oracle_.queries().note_answer(attempt, sample, now_);
    receive({from_socket(attempt, Datagram::Kind::from_host), sample.bytes, tag, draw_repeats(in)});
  }

  void icmp_error(std::uint8_t number) {
    const MemoryDriver::Sent* request = earlier_request(number / 2U);
    if (request == nullptr || !request->socket || request->to.port == RandomConfig::kCopyPort) return;
    receive({from_socket(*request, number % 2 == 0 ? Datagram::Kind::host_refused : Datagram::Kind::host_unreachable)});
  }

  void transit(std::uint8_t number, unsigned repeats) {
    const Envelope envelope{
        .kind = Envelope::Kind::reply, .to = gateway(Client{number}.gateway()), .from = gateway("stranger")};
    Blob record = envelope.encode();
    if (number >= 128) record.resize(number % 16U);
    receive({from_link(static_cast<std::uint8_t>(number % 4)), record, {Tag::Role::transit}, repeats});
  }

  void receive(const Arrival& arrival) {
    constexpr int kCostOfDatagram = 100;
    add_to_batch(arrival);
    for (unsigned count = 1; count < arrival.repeats && repeated_bytes_left_ > 0; ++count) {
      repeated_bytes_left_ -= kCostOfDatagram + static_cast<int>(arrival.payload.size());
      add_to_batch(arrival);
    }
  }

  void add_to_batch(const Arrival& arrival) {
    if (batch_.size() == Batch::kDatagrams) end_batch();
    Tag tag = arrival.tag;
    if (tag.role == Tag::Role::request) tag.serial = next_serial_++;
    if (arrival.query) oracle_.queries().note_query(tag, *arrival.query, now_);
    Datagram& datagram = batch_.emplace_back(arrival.description);
    if (!datagram.is_icmp_error()) datagram.payload = payloads_.emplace_back(tag.append_to(arrival.payload));
  }

  // The payloads are freed with their batch, so that the sanitizer sees any later use.
  void end_batch() {
    if (batch_.empty()) return;
    forwarder_.forward(kListener, batch_, now_);
    received_ += payloads_.size();
    batch_.clear();
    payloads_.clear();
    check();
    forwarder_.expire(now_);
    check();
  }

  void wait(Duration time) {
    now_ += time;
    for (int calls = 0; forwarder_.next_expiry() <= now_; ++calls) {
      ensure(calls < 1000, "the lane can sleep");
      forwarder_.expire(now_);
    }
    check();
  }

  // It changes one choice, and most often the first three: the sockets, the ban and the protocol. A lane reviews its
  // sessions only after the router has the new routes, so batches may come in between.
  void reload(std::uint8_t number, std::uint8_t value) {
    if (reloads_left_-- <= 0) return;
    choices_.at(number < 4 * choices_.size() ? number / 2U % choices_.size() : number / 2U % 3) = value;
    configure();
    if (number % 2 == 0) forwarder_.sessions().review(forwarder_.sessions().ids(), now_);
    check();
  }

  void drop_held() {
    oracle_.queries().note_disturbance();
    forwarder_.drop_held();
    check();
  }

  void configure() {
    const RandomConfig drawn(choices_);
    budget_.sessions.set_limit(drawn.config->limits.sessions);
    // The budget only estimates what the kernel will give, so it may see a shortage or be surprised by it.
    budget_.descriptors.set_limit(std::max(drawn.sockets, 5U));
    driver_.limit_upstreams(drawn.sockets);
    log_.configure({.level = LogLevel::error, .sessions = drawn.config->log.sessions});
    needed_.add(*drawn.config);
    features_.install(needed_);
    router_.install(drawn.config, {{"in", {kListener}}}, {});
    oracle_.configure(drawn, next_serial_, now_);
    for (const config::Route& route : drawn.config->routes) routes_.insert(number_of(name_of(route)));
    for (const config::Network& network : drawn.config->networks) {
      for (const config::Host& host : network.hosts)
        hosts_.insert(router_.table().enter()->host_at(network_id(network.name), test::at(host.to_string())));
    }
  }

  /// The bits of the number take the two other gateways out of reach, grade their offers of "far", restart them, and
  /// limit the neighbour that they are behind, as `trust` does.
  void change_mesh(unsigned bits) {
    if ((bits & 128U) != 0) ++life_;
    is_limited_ = (bits & 64U) != 0;
    Permissions permissions;
    if (is_limited_) {
      permissions.neighbours[first_neighbour_of(kLink)] = {.limits = {.reaches = std::set{network_id("one")}},
                                                           .gateways = {gateway("east")}};
      permissions.speakers[gateway("east")] = first_neighbour_of(kLink);
    }
    MeshFib fib{.permissions = std::make_shared<Permissions>(std::move(permissions))};
    for (const std::string name : {"east", "west"}) {
      const unsigned state = std::exchange(bits, bits / 4) % 4;
      if (state == 3) continue;
      const GatewayId id = gateway(name);
      fib.names[id] = name;
      fib.next_hops[id] = first_neighbour_of(kLink);
      fib.offers[network_id("far")].push_back({id, first_neighbour_of(kLink), static_cast<ExitOffer::Grade>(state)});
    }
    router_.table().enter()->swap(fib);
  }

  void check() {
    for (const std::shared_ptr<HostState>& host : hosts_) {
      if (host->faults(Fault::silent) + host->faults(Fault::wrong_answer) != 0) oracle_.queries().note_fault();
    }
    // A batch may hold a query and its answer, and they leave in any order.
    std::vector<MemoryDriver::Sent> all_sent = driver_.take_sent();
    std::stable_partition(all_sent.begin(), all_sent.end(), is_relayed_query);
    for (MemoryDriver::Sent& sent : all_sent) {
      ++sent_;
      oracle_.check(sent, now_);
      if (Tag::of(sent.payload).role != Tag::Role::request) continue;
      const bool is_new_way = requests_.empty() || requests_.back().egress.upstream != sent.egress.upstream ||
                              requests_.back().to != sent.to || requests_.back().header != sent.header;
      if (is_new_way || is_relayed_query(sent)) requests_.push_back(std::move(sent));
    }
    const PacketStats stats = forwarder_.stats();
    ensure(received_ + stats.copied == sent_ + stats.queued + stats.all_dropped(),
           "every datagram is sent, held or counted");
    ensure(budget_.descriptors.used() == driver_.open_upstreams(), "the budget knows every socket");
    const std::uint32_t before = std::exchange(sessions_, budget_.sessions.used());
    ensure(sessions_ <= std::max(before, budget_.sessions.limit()), "the session limit holds");
    check_max_sessions();
  }

  // A reload ends no session, so it may leave a route with more than its limit.
  void check_max_sessions() {
    if (reloads_left_ != kMostReloads) return;
    std::map<std::uint64_t, std::uint32_t> of_routes;
    std::map<std::pair<std::uint64_t, Prefix>, std::uint32_t> of_sources;
    for (const SessionId id : forwarder_.sessions().ids()) {
      const Session& session = *forwarder_.sessions().find(id);
      if (!SessionLimiter::applies_to(session.policy())) continue;
      const Limits& limits = *session.policy().limits;
      const config::MaxSessions most = limits.max_sessions.value_or(config::MaxSessions());
      const Prefix source = limits.source_of(session.flow().client.ip);
      ensure(session.claim && session.claim.get_deleter().route == limits.route, "a session counts for its route");
      ensure(++of_routes[limits.route] <= most.total.value_or(UINT32_MAX) &&
                 ++of_sources[{limits.route, source}] <= most.per_source.value_or(UINT32_MAX),
             "max_sessions holds");
    }
  }

  // The table notes by the real clock when a gateway came within reach. From here, that is always long ago.
  Clock::time_point now_{24h * 365 * 100};
  Log& log_ = silent_log();
  BufferPool pool_{0};
  Inbox inbox_;
  MemoryDriver driver_{kListener, pool_, all_into(inbox_), log_};
  Router router_{log_, {.inherited = {.mesh = {.gateway = GatewayId{1}}}}};
  SessionBudget budget_;
  Forwarder forwarder_{LaneId{}, {router_, budget_, log_}};
  NeededFeatures needed_{.links = true};
  Features features_{forwarder_};

  RandomConfig::Choices choices_{};
  std::uint64_t life_ = 1;  // of the other gateways
  bool is_limited_ = false;
  std::vector<Datagram> batch_;
  std::vector<Blob> payloads_;
  std::set<std::shared_ptr<HostState>> hosts_;  // of all configs so far
  std::set<std::uint64_t> routes_;              // their numbers, likewise
  Client client_{97};
  std::vector<MemoryDriver::Sent> requests_;
  std::uint16_t next_serial_ = 0;
  std::size_t connections_ = 0;
  // These keep an input quick.
  int repeated_bytes_left_ = 48'000;
  int reloads_left_ = kMostReloads;

  ForwarderOracle oracle_;
  std::uint64_t received_ = 0;
  std::uint64_t sent_ = 0;
  std::uint32_t sessions_ = 0;
};

void run_forwarder(Bytes input) {
  constexpr int kMaxSteps = 64;  // too few for the ICMP errors that would take a host down
  WireReader in(input);
  FuzzedLane lane(in);
  for (int step = 0; step < kMaxSteps && !in.rest().empty(); ++step) lane.step(in);
  lane.check_emptying();
}

// Hosts refuse, answer late and answer twice. A flood that nobody answers uses up the retries. A client is banned while
// its query is open.
std::vector<Blob> seeds_with_queries() {
  using enum LaneStep;
  const std::vector<Blob> answered{blob_of(query, 0, 2, 5), blob_of(end_batch, 0),      blob_of(reply, 0, 0, 1, 0),
                                   blob_of(wait, 20),       blob_of(reply, 0, 1, 0, 5), blob_of(reply, 2, 0, 0, 0)};
  const std::vector<Blob> flood{blob_of(query, 104, 0, 255), blob_of(query, 112, 4, 255), blob_of(wait, 20),
                                blob_of(wait, 20), blob_of(wait, 20)};
  const std::vector<Blob> banned{blob_of(query, 0, 2, 0), blob_of(reload, 2, 1), blob_of(reply, 0, 0, 0, 0)};
  std::vector<Blob> seeds;
  for (const std::uint8_t choice : blob_of(0, 7, 12)) {
    for (const std::vector<Blob>& steps : {answered, flood, banned}) {
      Blob& seed = seeds.emplace_back(blob_of(0, 0, 3));  // enough sockets, no ban, and DNS on all routes
      seed.resize(RandomConfig::Choices().size(), choice);
      for (const Blob& one : steps) seed = test::joined(seed, one);
    }
  }
  return seeds;
}

// An ordinary exchange and a QUIC client that moves, each under five configs, of which the last two have limits.
// Random bytes add other configs.
std::vector<Blob> forwarder_seeds() {
  using enum LaneStep;
  using enum Payload;
  const std::vector<Blob> plain{blob_of(request, 0, junk, 1, 5), blob_of(end_batch, 0), blob_of(reply, 0, junk, 2, 0),
                                blob_of(reload, 0, 0), blob_of(wait, 50)};
  const std::vector<Blob> moving{blob_of(request, 0, initial, 64, 0),
                                 blob_of(wait, 1),
                                 blob_of(request, 0, initial, 96, 0),
                                 blob_of(end_batch, 0),
                                 blob_of(reply, 0, handshake, 8, 0),
                                 blob_of(end_batch, 0),
                                 blob_of(request, 104, short_header, 1, 0),
                                 blob_of(request, 112, short_header, 2, 0),
                                 blob_of(end_batch, 0),
                                 blob_of(reply, 0, short_header, 200, 0),
                                 blob_of(wait, 50)};
  std::vector<Blob> seeds = seeds_with_queries();
  for (std::uint8_t choice = 0; choice < 5; ++choice) {
    for (const std::vector<Blob>& steps : {plain, moving}) {
      Blob& seed = seeds.emplace_back(RandomConfig::Choices().size(), choice);
      for (const Blob& one : steps) seed = test::joined(seed, one);
    }
  }
  std::minstd_rand random;
  for (int count = 0; count < 16; ++count) {
    for (std::uint8_t& byte : seeds.emplace_back(160)) byte = static_cast<std::uint8_t>(random() >> 8U);
  }
  return seeds;
}

}  // namespace

Target forwarder_target() { return {"forwarder", run_forwarder, forwarder_seeds}; }

}  // namespace mesagate::fuzz
