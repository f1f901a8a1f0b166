// The versions of the link protocol, and what each can do. The handshake agrees on a version, and the keys that come of
// it carry its features. Other code asks for a feature, and never compares versions.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace mesagate::link {

enum class Version : std::uint8_t { v1 = 1, v2 = 2, v3 = 3, oldest = v1, latest = v3 };

/// Handshake frames always say this, since they must suit every peer.
inline constexpr Version kHandshakeVersion = Version::oldest;

struct LinkFeatures {
  static constexpr LinkFeatures of(Version version) {
    const bool from_v2 = version >= Version::v2;
    const bool from_v3 = version >= Version::v3;
    return {from_v2, from_v2, from_v2, from_v2, from_v2, from_v2, from_v2, from_v3, from_v3, from_v3, from_v3};
  }

  /// What is missing, in words for the status.
  [[nodiscard]] std::vector<std::string> lacks() const {
    std::vector<std::string> names;
    if (!path_hellos) names.emplace_back("loss measurement");
    if (!mtu_probes) names.emplace_back("mtu probing");
    if (!several_paths) names.emplace_back("several paths");
    if (!data_kinds) names.emplace_back("protect");
    if (!short_headers) names.emplace_back("short headers");
    if (!rates) names.insert(names.end(), {"bandwidth in", "bandwidth auto"});
    if (!timing) names.insert(names.end(), {"retransmit", "latency"});
    if (!marks) names.emplace_back("dscp of replies");
    if (!quiet_routing) names.emplace_back("quiet routing");
    return names;
  }

  bool path_hellos;        // Each path measures its loss and delay. Otherwise Babel's own hellos watch the link.
  bool mtu_probes;         // Otherwise the config's `mtu` is taken on trust.
  bool several_paths;      // The handshake names a path. Otherwise there is only path 0.
  bool data_kinds;         // A data frame begins with its DataKind, and so can be protected.
  bool short_headers;      // A number may stand for an envelope.
  bool repeated_goodbyes;  // Otherwise the neighbour counts the copies of a goodbye as frames from a stranger.
  bool keeps_incarnation;  // Otherwise the neighbour comes back from an upgrade with a new one.
  bool rates;              // The neighbour heeds our `in`, and reports what `bandwidth: auto` needs.
  bool timing;             // Records can carry their route's `latency`, and frames can be asked for again.
  bool marks;  // A record says whether its DSCP is its route's. Otherwise only the first link's requests carry that.
  bool quiet_routing;  // Routes last without being repeated.
};

}  // namespace mesagate::link
