// One way to a neighbour: a pair of addresses, with keys of its own. It follows the neighbour to a new address, and
// measures itself. Frames and time come in as arguments, and frames go out through a Carrier.
#pragma once

#include <deque>

#include "drivers/link/carrier.hpp"
#include "drivers/link/link.hpp"
#include "drivers/link/path/mtu_search.hpp"
#include "drivers/link/path/path_monitor.hpp"
#include "drivers/link/path/path_rate.hpp"
#include "drivers/link/path/tx_path.hpp"
#include "drivers/link/rate/auto_rate.hpp"
#include "drivers/link/session_keys.hpp"

namespace mesagate::link {

/// What the config says about all paths of an interface.
struct PathSettings {
  Duration hello{};
  /// Unset for `auto`.
  std::optional<std::uint16_t> mtu{};
  bool standby = false;
  std::vector<Line> lines{Line{}};
};

class Path {
 public:
  Path(Carrier& carrier, SessionKeysPtr keys, const PeerEndpoint& endpoint, Clock::time_point now);

  void configure(const PathSettings& settings);
  /// Says why we keep the path, or that our config no longer has it.
  void set_listing(std::optional<Listing> listing);
  /// Ties the path to the uplink of this endpoint, or frees it if the endpoint is not pinned.
  void use_uplink_of(const PeerEndpoint& dialled);

  /// Frames go out under the newest keys.
  void add_keys(SessionKeysPtr keys);
  void remove_keys(KeyId id);
  [[nodiscard]] std::vector<KeyId> key_ids() const;
  [[nodiscard]] SessionKeys& keys() const { return *keys_.back().keys; }

  /// Call for each authentic control frame. Deals with the kinds that concern only the path. False if it is malformed.
  bool handle_control(SessionKeys& keys, ControlKind kind, Bytes body, Clock::time_point now);
  /// The newest frame of its type came from here.
  void follow(PeerEndpoint from, bool is_pong, Clock::time_point now);
  void send(ControlKind kind, Bytes body = {}) {
    carrier_.send_control(charged(keys().seal_control(kind, body)), endpoint_);
  }
  void send_arrival_report(SessionKeys& keys, const rate::Report& report);

  /// Does what is due, once it is configured. A standby gets no MTU probes until it is `in_use`.
  void advance(Clock::time_point now, bool in_use);
  [[nodiscard]] Clock::time_point next_due() const { return next_due_; }

  /// What has arrived since the last call, which was `elapsed` ago.
  LineUse measure_use(Duration elapsed);
  void set_share_of_in(std::uint64_t share);
  [[nodiscard]] const Line& line() const { return rate_.line(); }
  void try_out(Clock::time_point now) { monitor_.try_out(now); }

  /// Tells the neighbour that our next hello may be late.
  void announce_pause(Clock::time_point now);
  /// All but the keys.
  [[nodiscard]] PathSnapshot snapshot() const;
  void restore(const PathSnapshot& snapshot, Clock::time_point now);

  [[nodiscard]] const LinkFeatures& features() const { return keys().features; }
  [[nodiscard]] const PeerEndpoint& endpoint() const { return endpoint_; }
  [[nodiscard]] const std::optional<Listing>& listing() const { return listing_; }
  [[nodiscard]] const PathMonitor& monitor() const { return monitor_; }
  /// Whether frames have arrived lately, so that there is no need to dial.
  [[nodiscard]] bool is_alive(Clock::time_point now) const;
  /// Whether it has been silent for so long that it is to be forgotten.
  [[nodiscard]] bool is_abandoned(Clock::time_point now) const;
  /// Whether it has left our config, and is not in the neighbour's.
  [[nodiscard]] bool is_unwanted() const { return was_listed_ && !listing_ && !listed_by_neighbour_; }
  [[nodiscard]] bool is_standby() const { return is_our_standby() || neighbours_standby_; }
  [[nodiscard]] bool is_lossy() const { return monitor_.trial().is_lossy(); }
  [[nodiscard]] std::uint16_t mtu() const;
  /// The largest datagram of an established flow without `protect` that is not cut in two.
  [[nodiscard]] std::size_t max_payload() const;
  [[nodiscard]] TxPath tx() const;
  [[nodiscard]] PathInfo info(PathId id) const;

  Clock::time_point renew_at{};

 private:
  /// Keys, and how far the data frames under them have gone into the measurement of loss.
  struct CountedKeys {
    SessionKeysPtr keys;
    std::uint64_t due = 0;
    std::uint64_t arrived = 0;
    /// How many the neighbour has said that it sent, and when it said so.
    std::uint64_t announced = 0;
    Clock::time_point announced_at{};
    /// With all headers, as far as measure_use() has counted them.
    std::uint64_t line_bytes = 0;
  };

  bool handle_hello(const SessionKeys& keys, Bytes body, Clock::time_point now);
  void count_data(CountedKeys& counted, std::optional<std::uint64_t> announced, Clock::time_point now);
  void count_arrivals(CountedKeys& counted, std::uint64_t least_due, Clock::time_point now);
  void send_hello(PathHello hello);
  void probe_mtu(Clock::time_point now);
  void ask_for_data_source();
  void find_line();
  [[nodiscard]] std::uint64_t line_bytes_of(const SessionKeys& keys) const;
  /// Counts a control frame against the path's rate.
  [[nodiscard]] Blob charged(Blob frame) const;
  [[nodiscard]] bool is_our_standby() const { return settings_.standby || (listing_ && listing_->standby); }
  [[nodiscard]] std::size_t frame_bytes(std::uint16_t mtu) const { return mtu - carrier_.overhead(endpoint_); }

  Carrier& carrier_;
  PathSettings settings_;
  std::deque<CountedKeys> keys_;  // Oldest first, and never empty while the path is in use.

  PeerEndpoint endpoint_;
  std::optional<PeerEndpoint> former_endpoint_;
  Clock::time_point next_challenge_{};

  std::optional<Listing> listing_;
  bool was_listed_ = false;
  bool listed_by_neighbour_ = false;
  bool neighbours_standby_ = false;
  bool reports_wanted_ = false;

  PathMonitor monitor_;
  MtuSearch mtu_search_;
  PathRate rate_;
  rate::AutoRate auto_rate_;
  Clock::time_point probes_paused_until_{};
  std::uint64_t data_sent_seen_ = 0;
  Clock::time_point next_due_{};
};

}  // namespace mesagate::link
