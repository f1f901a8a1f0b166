// Reads the parts of the file that refer to nothing else: the gateway's own settings, interfaces and networks.
#pragma once

#include "config/fields.hpp"

namespace mesagate::config {

/// A name for a gateway, an interface or a network.
std::string parse_name(std::string_view text);

void read_settings(Fields& top, Config& config, Problems& problems);
Interface read_interface(const Node::Member& member, Problems& problems);
Network read_network(const Node::Member& member, Problems& problems);

}  // namespace mesagate::config
