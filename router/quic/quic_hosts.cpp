// The part of ForwardingTable that answers questions about QUIC flows.
#include "router/forwarding_table.hpp"

namespace mesagate {

bool ForwardingTable::reads_quic(const Flow& flow) const {
  if (routes_.depends_on_name(flow)) return true;
  const auto network = quic_networks_.empty() ? std::nullopt : network_of(flow, {});
  return network && quic_networks_.contains(*network);
}

QuicChoices ForwardingTable::quic_choices(const Flow& flow) const {
  const std::optional<NetworkId> nameless = network_of(flow, {});
  QuicChoices choices{.needs_name = routes_.depends_on_name(flow),
                      .has_other_route = nameless && !quic_networks_.contains(*nameless)};
  const auto add_hosts = [&](NetworkId id) {
    const Target there{id};
    const std::array current{&there};
    if (!policy_towards(flow, id)) return;
    const auto port_offset =
        flow.is_remote() ? flow.port_offset
                         : static_cast<std::uint16_t>(flow.local.port - routes_.match(flow, {}, current)->first_port);
    networks_.at(id).list_quic_hosts(flow, port_offset, choices.hosts);
  };
  if (choices.needs_name) {
    for (const NetworkId id : quic_networks_) add_hosts(id);
  } else if (nameless && quic_networks_.contains(*nameless)) {
    add_hosts(*nameless);
  }
  return choices;
}

}  // namespace mesagate
