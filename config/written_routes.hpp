// Routes as the file has them, and the checks between them. One route of the file can list many interfaces, sources and
// server names. Whatever goes through all routes takes them in this form, and never every combination of those lists.
#pragma once

#include <span>

#include "config/config.hpp"
#include "config/yaml/problems.hpp"

namespace mesagate::config {

/// One route for each item of `from`. They differ in nothing else.
using WrittenRoute = std::span<const Route>;

std::vector<WrittenRoute> as_written(std::span<const Route> routes);

/// Reports routes that have an interface, a source and a server name in common, and so would tie for the best match.
void check_ties(std::span<const WrittenRoute> routes, Problems& problems);

/// Reports a route with `server_name` if a route with another priority could take the same client.
void check_priorities_of_names(std::span<const WrittenRoute> routes, Problems& problems);

}  // namespace mesagate::config
