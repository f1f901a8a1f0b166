// What a valid config may still ask for in vain: things that this process lacks the privilege for, or cannot change.
#pragma once

#include "config/config.hpp"
#include "drivers/port_picker.hpp"

namespace mesagate {

/// Throws config::Error if a gateway that runs one config cannot take the other without a restart.
void refuse_restart_settings(const config::Config& running, const config::Config& wanted);

/// Throws ListenError.
void require_privileges(const config::Config& config);

/// Throws ListenError if a number in `source_port` cannot be sent from. Our own sessions are on the ports in `held`.
/// `running` may be null.
void require_source_ports(const config::Config& wanted, const config::Config* running, const PortSet& held);

/// A warning for each network that has none of its `bind` addresses, which is right only on a standby.
std::vector<std::string> missing_bind_addresses(const config::Config& config);

}  // namespace mesagate
