// A link interface as the router sees it. Lines and LANs look alike: a set of neighbours to exchange packets with.
#pragma once

#include <map>

#include "base/parse.hpp"
#include "drivers/link/frame.hpp"
#include "drivers/link/path/cost.hpp"
#include "drivers/link/snapshot.hpp"
#include "packet/ids.hpp"
#include "packet/traffic_counters.hpp"

namespace mesagate::link {

inline constexpr std::size_t kMaxRoutingPacketBytes = kControlBytes - 1;

/// By their text in the config. A name has no addresses until it has resolved.
using PeerAddresses = std::map<std::string, std::vector<Address>>;

/// Without `path_hellos`, a path has only an endpoint, an uplink and an MTU.
struct PathInfo {
  PathId id{};
  PeerEndpoint endpoint{};
  /// Its entry in `uplinks`, if we dialled it through one.
  std::string uplink{};
  bool heard = false;
  bool works = false;
  bool standby = false;
  bool lossy = false;
  std::uint16_t mtu = 0;
  std::optional<Duration> round_trip{};
  double loss_out = 0;
  double loss_in = 0;
  std::size_t max_payload = 0;
  /// In bits per second, what we may send and what we have told the neighbour. 0 means no limit.
  std::uint64_t rate = 0;
  bool is_rate_automatic = false;
  std::uint64_t rate_in = 0;
};

struct NeighbourInfo {
  [[nodiscard]] const PeerEndpoint& endpoint() const { return paths.front().endpoint; }

  NeighbourId id{};
  GatewayId gateway{};
  std::string name{};
  Incarnation incarnation = 0;
  Version version = Version::oldest;
  /// Unset without `path_hellos`.
  std::optional<Cost> cost{};
  /// The first is the one that carries the traffic.
  std::vector<PathInfo> paths{};
  std::shared_ptr<const TrafficCounters> traffic{};
  /// What waits for the first path.
  std::uint64_t queue_bytes = 0;
  Duration queue_delay{};
};

struct PeerInfo {
  std::string label;
  bool resolved = false;
};

struct LinkEvents {
  /// All of them, if one has come or gone, or has another name, address or cost.
  std::optional<std::vector<NeighbourInfo>> neighbours;
  std::vector<std::pair<NeighbourId, Blob>> packets;
  /// Those of the neighbours that are gone whose keys a reload has taken away.
  std::vector<NeighbourId> revoked{};
};

/// For any thread. None of these waits for the network.
class Link {
 public:
  virtual LinkEvents collect() = 0;
  virtual void send_routing(NeighbourId neighbour, Bytes packet) = 0;
  virtual void set_peers(const PeerAddresses& peers) = 0;
  /// Dials the neighbours from before an upgrade that carried no keys, since they may be listed nowhere.
  virtual void redial(const std::vector<PeerEndpoint>& endpoints) = 0;
  /// With their latest measurements.
  virtual std::vector<NeighbourInfo> neighbours() = 0;
  virtual std::vector<PeerInfo> unanswered() = 0;
  virtual std::vector<RefusedKey> refused_keys() = 0;

  // For upgrades, while the driver is not reading and the lanes are not sending.
  /// From now on the link neither sends nor reads control frames.
  virtual LinkSnapshot suspend() = 0;
  /// The upgrade has failed, and the snapshot will never be used.
  virtual void resume() = 0;
  /// Only before the driver's first commit.
  virtual void restore(const LinkSnapshot& snapshot) = 0;

 protected:
  ~Link() = default;
};

}  // namespace mesagate::link
