// The sections of the config file. Each has a table of its keys, in the form that table.hpp explains.
#pragma once

#include "config/formats.hpp"

namespace mesagate::config {

// sections/settings.cpp
const Section<Config>& file_section();
const Section<LogSettings>& log_section();
const Section<Limits>& limits_section();
/// Throws ParseError unless this is a version of the format.
void check_version(std::string_view text);
/// Reads the whole file into `context.config`.
void read_top_level(const Node& root, ReadContext& context);

// sections/interfaces.cpp
const Section<Interface>& interface_section();
void read_interfaces(Config& config, const Input& input);
void add_interface(Interface interface, ReadContext& context);
/// Throws ParseError if the line cannot dial this address, or does so already.
void add_peer(Interface& interface, const HostPorts& peer);

// sections/groups.cpp
Format<Group> group_address();
std::optional<std::string_view> refuse_unless_multicast(const Interface& interface, Fields& fields);
/// Gives a `lan` its default group, and checks the group against the interface's other keys.
void settle_group(Interface& interface, Problems& problems);
void warn_of_unused_ttl(Config& config);

// sections/trust.cpp
Format<std::vector<KeyFile>> key_file_list(KeyKind kind);
const Section<TrustedGateway>& trusted_gateway_section();
Format<std::vector<TrustedGateway>> trust_map();
void read_trust(Interface& interface, const Input& input);
/// Makes the checks that span interfaces.
void check_trust(const Config& config, Problems& problems);

// sections/uplinks.cpp
const Section<Uplink>& uplink_section();
const Section<LineBandwidth>& line_bandwidth_section();
Format<std::optional<LineBandwidth>> line_bandwidth_map();
Format<std::vector<Uplink>> uplink_list();
void read_uplinks(Interface& interface, const Input& input);

// sections/networks.cpp
const Section<Network>& network_section();
void read_networks(Config& config, const Input& input);
void add_network(Network network, ReadContext& context);

// sections/hosts.cpp
const Section<Host>& host_section();
Format<std::vector<Host>> host_list();
void read_hosts(Network& network, const Input& input);

// sections/outbound.cpp
Format<std::vector<Ip>> bind_list();
Format<std::uint32_t> firewall_mark();
void read_bind(Network& network, const Input& input);
void read_outbound_device(Network& network, const Input& input);
Format<SourcePort> source_port_value();
void read_source_port(Network& network, const Input& input);

// sections/health.cpp
const Section<Health>& health_section();
void read_health(Network& network, const Input& input);

// sections/routes.cpp
const Section<Route>& route_section();
/// Also adds an interface or a network for each address that a route gives in place of a name.
void read_routes(Config& config, const Input& input);

// sections/route_limits.cpp
const Section<MaxSessions>& max_sessions_section();
const Section<Bandwidth>& bandwidth_section();
Syntax bit_rate_syntax(std::uint64_t least, std::uint64_t most);
const Section<SourceBits>& source_bits_section();
Format<std::optional<MaxSessions>> max_sessions_map();
Format<std::optional<Bandwidth>> bandwidth_map();
Format<std::optional<SourceBits>> source_bits_map();
void check_amplification(const Route& route, bool carries_quic, Fields& fields, ReadContext& context);

/// The members of a map whose keys are names, as under `interfaces`. Reports those that cannot be names.
std::span<const Node::Member> named_members(const Input& input);

/// Visits the sections in the order of the manuals.
template <class Visitor>
void for_each_section(Visitor visit) {
  visit(file_section());
  visit(log_section());
  visit(limits_section());
  visit(interface_section());
  visit(trusted_gateway_section());
  visit(uplink_section());
  visit(line_bandwidth_section());
  visit(network_section());
  visit(host_section());
  visit(health_section());
  visit(route_section());
  visit(max_sessions_section());
  visit(bandwidth_section());
  visit(source_bits_section());
}

}  // namespace mesagate::config
