// A checked configuration, as plain values. Addresses written in routes have become interfaces and networks of their
// own, named by the address, so the rest of the daemon sees only names. The initial value of a member is
// the default of its key. The tables that sections.hpp lists describe the keys.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/parse.hpp"
#include "base/prefix_set.hpp"
#include "config/line_bandwidth.hpp"
#include "config/route_limits.hpp"
#include "config/shared_list.hpp"
#include "config/yaml/position.hpp"
#include "crypto/primitives.hpp"
#include "log/log.hpp"
#include "packet/ids.hpp"

namespace mesagate::config {

/// Version 2 of the format differs only in that `${` always begins a variable. What print() writes has no variables.
inline constexpr unsigned kVersion = 1;
inline constexpr unsigned kVersionWithVariables = 2;

struct Limits {
  std::uint32_t sessions = 65536;
  std::uint32_t connections = 8192;
  std::uint64_t memory = 64U << 20U;
};

enum class InterfaceType : std::uint8_t { udp, line, lan };

/// One of a line's ways out of the machine.
struct Uplink {
  friend bool operator==(const Uplink&, const Uplink&) = default;

  /// The name of a device, or the text of an IP address.
  std::string from{};
  bool standby = false;
  /// Without this, it has the interface's rates.
  std::optional<LineBandwidth> bandwidth{};
};

/// The path, which is absolute or relative to the main file's folder, and the secret key that was read from there.
struct KeyFile {
  friend bool operator==(const KeyFile&, const KeyFile&) = default;

  std::string path{};
  Key key{};
};

/// An entry of `trust`.
struct TrustedGateway {
  std::string name{};
  Position position{};
  std::vector<PublicKey> keys{};
  std::vector<HostPorts> addresses{};
  /// Without a list, every network is allowed.
  std::optional<std::vector<std::string>> offers{};
  std::optional<std::vector<std::string>> reaches{};
};

/// The value of an interface's `group`.
struct Group {
  friend bool operator==(const Group&, const Group&) = default;

  /// A multicast address, or Ip::broadcast().
  Ip ip{};
  /// The one sender that is heard, if the group is source-specific.
  std::optional<Ip> source{};
};

struct Interface {
  [[nodiscard]] bool is_link() const { return type != InterfaceType::udp; }
  [[nodiscard]] bool has_identity() const { return !identity_files.empty(); }
  [[nodiscard]] const std::vector<KeyFile>& secret_files() const { return has_identity() ? identity_files : key_files; }
  /// Whether it is bound to a multicast address. It then joins that group, and hears nothing else.
  [[nodiscard]] bool listens_on_group() const { return !is_link() && listen.ip.is_multicast(); }
  [[nodiscard]] bool hears_group() const { return group || listens_on_group(); }
  /// The multicast group that it joins, be that in `group` or in `listen`.
  [[nodiscard]] std::optional<Group> joined_group() const {
    if (listens_on_group()) return Group{Ip{listen.ip.bytes}};
    return group && group->ip.is_multicast() ? group : std::nullopt;
  }

  std::string name{};
  Position position{};
  InterfaceType type = InterfaceType::udp;
  HostPorts listen{};
  /// An empty name means any device.
  std::string device{};
  std::optional<Group> group{};
  /// Without this, the group's scope decides.
  std::optional<std::uint8_t> ttl{};
  bool wait = false;

  // Only links use the members below.
  /// With an identity, these are the addresses of all trusted gateways.
  std::vector<HostPorts> peers{};
  /// A link has shared keys or identities, and never both.
  std::vector<KeyFile> key_files{};
  std::vector<KeyFile> identity_files{};
  /// Sorted by name.
  std::vector<TrustedGateway> trust{};
  Duration hello = std::chrono::seconds(1);
  /// Unset for `auto`.
  std::optional<std::uint16_t> mtu{};
  bool standby = false;
  std::vector<Uplink> uplinks{};
  std::optional<LineBandwidth> bandwidth{};
};

/// The most hosts that a network has, written or discovered.
inline constexpr std::size_t kMaxHosts = 1024;

/// An item of `hosts`. With `expand` or `srv` it stands for all the hosts that DNS names.
struct Host {
  [[nodiscard]] bool is_discovered() const { return expand || !srv.empty(); }
  [[nodiscard]] bool takes_client_port() const { return srv.empty() && address.ports.first == 0; }
  [[nodiscard]] std::string to_string() const { return srv.empty() ? address.to_string() : srv; }

  /// Its ports are 0 if the file gives none.
  HostPorts address{};
  Position position{};
  /// With 0, the host is draining.
  std::uint32_t weight = 1;
  bool backup = false;
  bool expand = false;
  /// The name of SRV records, in the place of `address`.
  std::string srv{};
  /// The bytes by which the server marks its QUIC connection ids, if it does.
  std::string server_id{};
};

enum class Balance : std::uint8_t { round_robin, least_sessions, hash, per_datagram, quic };
enum class ClientAddress : std::uint8_t { none, proxy_v2, proxy_v2_first, transparent };

struct HttpProbe {
  friend bool operator==(const HttpProbe&, const HttpProbe&) = default;

  std::uint16_t port = 0;
  std::string path{};
};

struct Health {
  friend bool operator==(const Health&, const Health&) = default;

  [[nodiscard]] bool probes_by_udp() const { return send || !dns.empty(); }
  [[nodiscard]] bool probes_by_tcp() const { return tcp || http; }
  [[nodiscard]] bool has_probe() const { return probes_by_udp() || probes_by_tcp(); }
  /// How long a request on a route with `replies` may wait before it counts as unanswered.
  [[nodiscard]] Duration reply_timeout() const {
    const Duration given = timeout.value_or(kReplyTimeout);
    return has_probe() ? std::max(given, kReplyTimeout) : given;
  }

  static constexpr Duration kReplyTimeout = std::chrono::seconds(2);

  Duration interval = std::chrono::seconds(1);
  std::uint32_t failures = 3;
  // At most one of `send`, `dns`, `tcp` and `http` is set.
  std::optional<std::string> send{};
  std::optional<std::string> expect{};
  std::string dns{};
  std::optional<std::uint16_t> tcp{};
  std::optional<HttpProbe> http{};
  std::uint32_t rise = 1;
  std::optional<Duration> timeout{};
};

/// The port that datagrams to a network's hosts leave from. With neither member set, it is drawn at random.
struct SourcePort {
  friend bool operator==(const SourcePort&, const SourcePort&) = default;

  bool of_client = false;
  std::uint16_t number = 0;
};

/// A destination. It has hosts, or an interface with a group, or a neighbour to go through.
struct Network {
  std::string name{};
  Position position{};
  std::vector<Host> hosts{};
  std::string interface {};
  std::string via{};

  Balance balance = Balance::round_robin;
  Health health{};
  Duration resolve = std::chrono::seconds(30);
  ClientAddress client_address = ClientAddress::none;
  bool follow_port = false;
  /// A network that the file names starts with true. One that a route made from an address is never exported.
  bool exported = false;
  /// With no address, no device and mark 0, the kernel chooses how traffic to the hosts leaves.
  std::vector<Ip> bind{};
  std::string device{};
  std::uint32_t mark = 0;
  SourcePort source_port{};
};

struct Rate {
  friend bool operator==(const Rate&, const Rate&) = default;

  std::uint32_t count = 0;
  Duration period{};
};

/// What a route knows about its payloads.
enum class RouteProtocol : std::uint8_t { any, dns };
enum class ReplyFrom : std::uint8_t { first, all };

/// An item of `source_file`.
struct SourceFile {
  friend bool operator==(const SourceFile& one, const SourceFile& other) {
    return one.path == other.path && (one.prefixes == other.prefixes || *one.prefixes == *other.prefixes);
  }

  /// Absolute, or relative to the main file's folder.
  std::string path{};
  Position position{};
  /// What the file held when it was read. All routes that name the file share it.
  std::shared_ptr<const PrefixSet> prefixes = std::make_shared<const PrefixSet>();
};

struct Route {
  /// A ban with no sources takes nobody, and so does a route whose files are empty.
  [[nodiscard]] bool takes_anyone() const { return source.empty() && source_files.empty() && !deny; }
  [[nodiscard]] std::size_t source_count() const {
    std::size_t count = source.size();
    for (const SourceFile& file : source_files) count += file.prefixes->size();
    return count;
  }
  /// The networks in `to` whose replies go to the client. The others only get copies.
  [[nodiscard]] std::span<const std::string> replying() const {
    return std::span(to).first(reply_from == ReplyFrom::all || to.empty() ? to.size() : 1);
  }

  std::string from{};
  SharedList<Prefix> source{};
  std::vector<SourceFile> source_files{};
  /// Host names in lower case, each perhaps with "*." before it. An empty list takes what no other route's names do.
  SharedList<std::string> server_name{};
  /// A name that no network has is learned from other gateways.
  std::vector<std::string> to{};
  TrafficClass priority = TrafficClass::normal;
  Duration idle = std::chrono::seconds(60);
  /// Without this, any number of replies may follow a request.
  std::optional<std::uint16_t> replies{};
  ReplyFrom reply_from = ReplyFrom::first;
  std::optional<Rate> rate_limit{};
  RouteLimits limits{};
  /// Without this, datagrams keep their DSCP.
  std::optional<std::uint8_t> dscp{};
  bool fragment = true;
  bool deny = false;
  Protection protect = Protection::none;
  std::optional<Duration> latency{};
  RouteProtocol protocol = RouteProtocol::any;
  bool tcp = false;
  Position position{};
  /// A list in `from` makes one route for each item, and they follow each other. This is the number of the item.
  std::size_t from_item = 0;
};

inline constexpr Duration kShortestIdle = std::chrono::milliseconds(10);
inline constexpr Duration kLongestIdle = std::chrono::hours(30 * 24);

struct Config {
  [[nodiscard]] bool has_link() const {
    return std::ranges::any_of(interfaces, [](const Interface& one) { return one.is_link(); });
  }

  /// Messages name the file by this path.
  std::string file{};
  /// The paths of the included files, which are absolute or relative to the main file's folder.
  std::vector<std::string> included{};
  std::string name{};
  std::optional<HostPorts> admin{};
  /// These are in lower case, with no trailing dot.
  std::vector<std::string> admin_names{};
  Position admin_position{};
  /// The path of the control socket as the file gives it, or empty.
  std::string control{};
  Position control_position{};
  LogSettings log{};
  std::uint32_t dispatchers = 1;
  bool realtime = false;
  Limits limits{};
  /// The kernel forwards established flows between the devices of these names.
  std::vector<std::string> offload{};
  bool gso = true;
  std::vector<Interface> interfaces{};
  std::vector<Network> networks{};
  std::vector<Route> routes{};
  /// The file's routes with `deny: true`. They have only an interface and sources.
  std::vector<Route> bans{};
  /// What is valid but may not be meant, each with its position.
  std::vector<std::string> warnings{};
  /// The daemon keeps the result of hash_of() here.
  std::string hash{};
};

// These compare what the settings mean. They ignore the file's path, the positions in it, and the order in which it
// lists interfaces and networks.
bool operator==(const Interface& one, const Interface& other);
bool operator==(const TrustedGateway& one, const TrustedGateway& other);
bool operator==(const Host& one, const Host& other);
bool operator==(const Network& one, const Network& other);
bool operator==(const Route& one, const Route& other);
bool operator==(const Config& one, const Config& other);

/// Begins the message with the file, main or included, and the position in it.
std::string locate(const Config& config, Position position, std::string_view message);

/// Whether the two cannot both be bound. Listeners for different multicast groups or sources can.
bool overlap(const Interface& one, const Interface& other);

/// Looks up again the devices that link-local addresses name. Returns whether any has a new number.
bool refresh_devices(Config& config);

}  // namespace mesagate::config
