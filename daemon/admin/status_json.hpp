// The JSON pages of the admin endpoint.
#pragma once

#include "base/client_filter.hpp"
#include "daemon/status.hpp"
#include "router/explain/explanation.hpp"

namespace mesagate {

std::string status_json(const Status& status);
std::string sessions_json(const std::vector<SessionStatus>& sessions, std::size_t total,
                          const std::optional<ClientFilter>& clients = {});
std::string explanation_json(const Explanation& explanation);
std::string trace_json(const std::string& network, const TraceResult& trace);

}  // namespace mesagate
