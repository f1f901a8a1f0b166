#include "drivers/link/path/path.hpp"

#include "drivers/link/fragments.hpp"
#include "drivers/link/v1/single_path.hpp"

namespace mesagate::link {
namespace {

using namespace std::chrono_literals;

// Data frames and hellos wait in different sockets, so a hello may overtake the frames that it announces.
constexpr auto kDataLateness = 500ms;
constexpr auto kChallengeSpacing = 10ms;

double rounded_loss(double loss) { return std::round(loss * 1000) / 1000; }

}  // namespace

// The key id is as good as a random number, and keeps the hellos of a path that is made anew from looking late.
Path::Path(Carrier& carrier, SessionKeysPtr keys, const PeerEndpoint& endpoint, Clock::time_point now)
    : carrier_(carrier), endpoint_(endpoint), monitor_(static_cast<std::uint16_t>(keys->id())) {
  add_keys(std::move(keys));
  monitor_.note_arrival(now);
}

void Path::configure(const PathSettings& settings) {
  settings_ = settings;
  find_line();
  mtu_search_.set_ceiling(settings.mtu.value_or(rate_.largest_mtu()));
  next_due_ = {};
}

void Path::set_listing(std::optional<Listing> listing) {
  listing_ = std::move(listing);
  was_listed_ = was_listed_ || listing_.has_value();
  find_line();
}

void Path::find_line() {
  const auto found = std::ranges::find_if(settings_.lines, [&](const Line& line) {
    return listing_ ? line.name == listing_->uplink : line.addresses.contains(endpoint_.local);
  });
  const Line& line = found != settings_.lines.end() ? *found : settings_.lines.front();
  if (line.bandwidth.in != rate_.line().bandwidth.in) monitor_.send_hello_soon();
  rate_.set_line(line);
}

LineUse Path::measure_use(Duration elapsed) {
  std::uint64_t bytes = 0;
  for (CountedKeys& counted : keys_) {
    const std::uint64_t total = line_bytes_of(*counted.keys);
    bytes += total - std::min(total, std::exchange(counted.line_bytes, total));
  }
  return rate_.measure_use(bytes, elapsed);
}

std::uint64_t Path::line_bytes_of(const SessionKeys& keys) const {
  return keys.bytes_arrived.load(std::memory_order_relaxed) +
         keys.data_arrived.load(std::memory_order_relaxed) * (kEthernetHeaderBytes + carrier_.overhead(endpoint_));
}

void Path::set_share_of_in(std::uint64_t share) {
  if (!rate_.set_share_of_in(share) || !features().rates) return;
  monitor_.send_hello_soon();
  next_due_ = {};
}

Blob Path::charged(Blob frame) const {
  rate_.count_control_frame(kEthernetHeaderBytes + carrier_.overhead(endpoint_) + frame.size());
  return frame;
}

void Path::use_uplink_of(const PeerEndpoint& dialled) {
  if (dialled.pinned || endpoint_.pinned) endpoint_ = {endpoint_.remote, dialled.local, dialled.pinned};
}

void Path::add_keys(SessionKeysPtr keys) {
  const std::uint64_t due = keys->data_due.load(std::memory_order_relaxed);
  const std::uint64_t arrived = keys->data_arrived.load(std::memory_order_relaxed);
  keys->reports_wanted.store(reports_wanted_, std::memory_order_relaxed);
  keys_.push_back({std::move(keys), due, arrived});
}

void Path::remove_keys(KeyId id) {
  std::erase_if(keys_, [&](const CountedKeys& one) { return one.keys->id() == id; });
}

std::vector<KeyId> Path::key_ids() const {
  std::vector<KeyId> ids;
  for (const CountedKeys& one : keys_) ids.push_back(one.keys->id());
  return ids;
}

bool Path::handle_control(SessionKeys& keys, ControlKind kind, Bytes body, Clock::time_point now) {
  monitor_.note_arrival(now);
  // The pong goes under the ping's own keys, because it may be what confirms them.
  if (kind == ControlKind::ping) carrier_.send_control(keys.seal_control(ControlKind::pong), endpoint_);
  if (kind == ControlKind::hello && keys.features.path_hellos) return handle_hello(keys, body, now);
  if (kind == ControlKind::arrival_report && keys.features.rates)
    return auto_rate_.handle_report(keys.id(), body, kEthernetHeaderBytes + carrier_.overhead(endpoint_), now);
  if (!keys.features.mtu_probes || (kind != ControlKind::mtu_probe && kind != ControlKind::mtu_ack)) return true;

  WireReader in(body);
  const auto size = in.get<std::uint16_t>();
  if (!in.ok()) return false;
  if (kind == ControlKind::mtu_probe) send(ControlKind::mtu_ack, body.first(sizeof size));
  if (kind == ControlKind::mtu_ack) mtu_search_.handle_ack(size);
  return true;
}

bool Path::handle_hello(const SessionKeys& keys, Bytes body, Clock::time_point now) {
  const auto hello = PathHello::decode(body);
  if (!hello) return false;
  for (CountedKeys& counted : keys_)
    count_data(counted, counted.keys.get() == &keys ? std::optional(hello->data_sent) : std::nullopt, now);
  const bool worked = monitor_.works();
  if (!monitor_.handle_hello(*hello, now)) return true;
  listed_by_neighbour_ = hello->listed;
  neighbours_standby_ = hello->standby;
  rate_.set_neighbours_in(hello->rate_in, features().rates);
  reports_wanted_ = hello->wants_reports && features().rates;
  for (const CountedKeys& counted : keys_)
    counted.keys->reports_wanted.store(reports_wanted_, std::memory_order_relaxed);
  if (!worked && monitor_.works()) mtu_search_.restart();
  return true;
}

// A gap in the counters shows a loss as soon as a later frame arrives. What the hellos announce also shows the loss of
// the last frames before a pause, which would otherwise be held against the path when traffic returns to it.
void Path::count_data(CountedKeys& counted, std::optional<std::uint64_t> announced, Clock::time_point now) {
  std::uint64_t due = announced && !monitor_.is_heard() ? *announced : 0;
  if (now - counted.announced_at >= kDataLateness) {
    due = std::max(due, counted.announced);
    counted.announced = announced.value_or(counted.announced);
    counted.announced_at = now;
  }
  count_arrivals(counted, due, now);
}

void Path::count_arrivals(CountedKeys& counted, std::uint64_t least_due, Clock::time_point now) {
  const std::uint64_t arrived = counted.keys->data_arrived.load(std::memory_order_relaxed);
  const std::uint64_t due = std::max({least_due, counted.due, counted.keys->data_due.load(std::memory_order_relaxed)});
  monitor_.count_data(due - counted.due, arrived - counted.arrived, now);
  counted.due = due;
  counted.arrived = arrived;
}

// Data and control frames are counted apart, so the newest of one type may still be older than the frame that told us
// of a move. Therefore a frame from the address that the neighbour has just left earns only a ping. The pong comes from
// wherever the neighbour really is.
void Path::follow(PeerEndpoint from, bool is_pong, Clock::time_point now) {
  if (endpoint_.pinned) from = {from.remote, endpoint_.local, true};
  if (from == endpoint_) return;
  ask_for_data_source();
  if (from != former_endpoint_ || is_pong) {
    former_endpoint_ = endpoint_;
    endpoint_ = from;
    find_line();
    mtu_search_.restart();
  } else if (now >= next_challenge_) {
    next_challenge_ = now + kChallengeSpacing;
    carrier_.send_control(keys().seal_control(ControlKind::ping), from);
  }
}

void Path::ask_for_data_source() {
  for (const CountedKeys& counted : keys_) counted.keys->source_wanted.store(true, std::memory_order_relaxed);
}

void Path::advance(Clock::time_point now, bool in_use) {
  if (settings_.hello == Duration{}) return;
  for (const CountedKeys& counted : keys_)
    monitor_.note_arrival(counted.keys->last_data.load(std::memory_order_relaxed));
  if (!features().path_hellos) {
    next_due_ = v1::keep_alive(*this, settings_.hello, now);
    return;
  }
  if (rate_.is_automatic() && !auto_rate_.departures()) monitor_.send_hello_soon();  // to ask for reports
  auto_rate_.advance(rate_.is_automatic(), now);
  rate_.set_found(auto_rate_.limit());
  monitor_.configure(settings_.hello, is_standby(), in_use);
  // Our hello tells the latest loss, even if the neighbour's own hellos have been lost.
  if (now >= monitor_.next_due()) count_arrivals(keys_.back(), 0, now);
  if (const auto hello = monitor_.advance(now)) send_hello(*hello);
  next_due_ = monitor_.next_due();
  if (features().mtu_probes && monitor_.works() && (in_use || !is_standby())) probe_mtu(now);
}

void Path::send_hello(PathHello hello) {
  hello.standby = is_our_standby();
  hello.listed = listing_.has_value();
  if (features().rates) hello.rate_in = rate_.our_in();
  hello.wants_reports = rate_.is_automatic();
  hello.data_sent = keys().data_sent.load(std::memory_order_relaxed);
  send(ControlKind::hello, hello.encode());
}

void Path::send_arrival_report(SessionKeys& keys, const rate::Report& report) {
  carrier_.send_control(charged(keys.seal_control(ControlKind::arrival_report, report.encode())), endpoint_);
}

void Path::probe_mtu(Clock::time_point now) {
  const std::uint64_t data_sent = keys().data_sent.load(std::memory_order_relaxed);
  if (data_sent != data_sent_seen_) mtu_search_.note_use();
  data_sent_seen_ = data_sent;
  mtu_search_.set_ceiling(settings_.mtu.value_or(rate_.largest_mtu()));
  if (now < probes_paused_until_) {
    next_due_ = std::min(next_due_, probes_paused_until_);
    return;
  }
  for (const std::uint16_t size : mtu_search_.advance(now, monitor_.round_trip().value_or(0s))) {
    WireBuilder body;
    body.put(size);
    carrier_.send_probe(charged(keys().seal_control(ControlKind::mtu_probe, body.bytes, frame_bytes(size))), endpoint_);
    const Duration pause = rate_.pause_after_probe(size);
    probes_paused_until_ = std::max(probes_paused_until_, now) + pause;
    mtu_search_.postpone_check(pause);
  }
  next_due_ = std::min(next_due_, mtu_search_.next_due());
}

void Path::announce_pause(Clock::time_point now) {
  constexpr int kCopies = 3;
  for (int copy = 0; copy < kCopies && features().path_hellos; ++copy)
    send_hello(monitor_.announce_pause(std::max<Duration>(settings_.hello, kUpgradePause), now));
  next_due_ = {};
}

// The next binary may speak another version than these keys. One that lacks version 3 knows only `renew_at`, and so
// replaces such keys at once. One that has it soon renews older keys, to see whether the neighbour has it too.
PathSnapshot Path::snapshot() const {
  const bool is_v3 = keys().version() == Version::v3;
  return {.endpoint = endpoint_,
          .listing = listing_,
          .listed_by_neighbour = listed_by_neighbour_,
          .neighbours_standby = neighbours_standby_,
          .mtu = mtu_search_.mtu(),
          .renew_at = is_v3 ? Clock::time_point{} : renew_at,
          .monitor = monitor_.snapshot(),
          .renew_v3_at = is_v3 ? std::optional(renew_at) : std::nullopt,
          .neighbours_in = rate_.neighbours_in(),
          .found_rate = auto_rate_.limit() != 0 ? std::optional(auto_rate_.limit()) : std::nullopt};
}

void Path::restore(const PathSnapshot& snapshot, Clock::time_point now) {
  set_listing(snapshot.listing);
  listed_by_neighbour_ = snapshot.listed_by_neighbour;
  neighbours_standby_ = snapshot.neighbours_standby;
  mtu_search_ = MtuSearch(std::clamp(snapshot.mtu, kBaseMtu, kMaxMtu));
  renew_at = snapshot.renew_v3_at.value_or(std::min(snapshot.renew_at, now + kUpgradePause));
  monitor_.restore(snapshot.monitor, now);
  rate_.set_neighbours_in(snapshot.neighbours_in, features().rates);
  auto_rate_.restore(snapshot.found_rate.value_or(0), now);
}

bool Path::is_alive(Clock::time_point now) const {
  return monitor_.is_heard() || now - monitor_.last_arrival() < std::max<Duration>(3 * settings_.hello, 300ms);
}

bool Path::is_abandoned(Clock::time_point now) const {
  return !monitor_.is_heard() && now - monitor_.last_arrival() > std::max<Duration>(10s, 10 * settings_.hello);
}

std::uint16_t Path::mtu() const { return features().mtu_probes ? mtu_search_.mtu() : settings_.mtu.value_or(kBaseMtu); }

std::size_t Path::max_payload() const {
  const std::size_t kind = features().data_kinds ? sizeof(DataKind) : 0;
  const std::size_t before_payload = features().short_headers ? kRecordStartBytes : 2 + Envelope::kMaxBytes;
  return frame_bytes(mtu()) - kOverheadBytes - kind - kWholeHeaderBytes - before_payload;
}

TxPath Path::tx() const {
  return {keys_.back().keys,
          &carrier_,
          endpoint_,
          frame_bytes(mtu()),
          rounded_loss(monitor_.loss_out()),
          rounded_loss(monitor_.loss_in()),
          std::chrono::ceil<std::chrono::milliseconds>(monitor_.round_trip().value_or(0s)),
          rate_.line().limit,
          rate_.limit(),
          auto_rate_.departures()};
}

PathInfo Path::info(PathId id) const {
  return {.id = id,
          .endpoint = endpoint_,
          .uplink = listing_ ? listing_->uplink : "",
          .heard = monitor_.is_heard(),
          .works = monitor_.works(),
          .standby = is_standby(),
          .lossy = is_lossy(),
          .mtu = mtu(),
          .round_trip = monitor_.round_trip(),
          .loss_out = monitor_.loss_out(),
          .loss_in = monitor_.loss_in(),
          .max_payload = max_payload(),
          .rate = rate_.bits_per_second(),
          .is_rate_automatic = rate_.is_automatic(),
          .rate_in = features().rates ? rate_.our_in().value_or(0) : 0};
}

}  // namespace mesagate::link
