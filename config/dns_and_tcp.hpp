// What a route's `protocol: dns` and `tcp: true` mean for the other keys: the defaults that they change, and the keys
// that they cannot work with.
#pragma once

#include "config/table.hpp"

namespace mesagate::config {

/// Call once the route's keys are read. `target` is the first network in its `to`, or null if other gateways have that.
void settle_dns_and_tcp(Route& route, Network* target, Fields& fields, ReadContext& context);

/// Reports a route with `protocol: dns` on an interface whose routes go by `server_name`.
void check_ports_of_dns(const Config& config, Problems& problems);

/// Reports a route whose TCP side needs the port of the admin endpoint.
void check_ports_of_tcp(const Config& config, Problems& problems);

}  // namespace mesagate::config
