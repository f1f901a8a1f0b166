// `mesagate explain`, which asks a running daemon or reads a config file.
#pragma once

#include "cli/commands.hpp"

namespace mesagate::client {

struct ExplainRequest {
  std::string client;
  std::string listener;
  std::optional<std::string> server_name;
  std::optional<std::string> file;  // if it is given, no daemon is asked
};

/// That the client would be dropped is an answer like any other, and throws nothing.
void show_explanation(const Query& query, const ExplainRequest& request);

}  // namespace mesagate::client
