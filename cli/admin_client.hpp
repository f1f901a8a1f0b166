// Asks a running daemon's admin endpoint.
#pragma once

#include "cli/endpoint.hpp"
#include "cli/json_output.hpp"

namespace mesagate::client {

/// Throws std::runtime_error, with advice, if there is no good answer within a few seconds. A good one has `key`.
/// Throws ParseError if the daemon finds fault with the target's parameters.
Json fetch(const Endpoint& admin, const std::string& target, const std::string& key);
inline Json fetch_status(const Endpoint& admin) { return fetch(admin, "/status", "packets"); }

/// For a value in a target's query.
std::string percent_encoded(std::string_view text);

}  // namespace mesagate::client
