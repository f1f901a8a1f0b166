// The commands that ask a running daemon. They print to standard output, and throw if they cannot.
#pragma once

#include "base/client_filter.hpp"
#include "cli/endpoint.hpp"

namespace mesagate::client {

struct Query {
  Endpoint admin;
  bool json = false;
};

void show_status(const Query& query);
void show_routes(const Query& query);
void show_sessions(const Query& query, std::size_t limit, const std::optional<ClientFilter>& clients);
/// Also throws if the network cannot be reached.
void show_trace(const Query& query, const std::string& network);

/// A live view on a terminal, until q is pressed. With `frames` other than 0 it ends after that many. Off a terminal,
/// or as JSON, frames follow each other, and 0 means one.
void show_top(const Query& query, Duration interval, std::size_t frames);

}  // namespace mesagate::client
