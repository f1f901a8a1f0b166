#include "daemon/status.hpp"

#include <nlohmann/json.hpp>

namespace mesagate {
namespace {

using Json = nlohmann::ordered_json;

Json describe(const Books& books) {
  Json dropped = Json::object();
  for (std::size_t reason = 0; reason < kDropReasons; ++reason) {
    if (books.dropped.at(reason) != 0)
      dropped[std::string(name_of(static_cast<Drop>(reason)))] = books.dropped.at(reason);
  }
  return {{"received", books.received}, {"copied", books.copied}, {"forwarded", books.forwarded},
          {"queued", books.queued},     {"dropped", dropped},     {"lost_in_kernel", books.lost_in_kernel}};
}

}  // namespace

std::string to_json(const Status& status) {
  const Json json{{"name", status.name},
                  {"version", MESAGATE_VERSION},
                  {"sessions", status.sessions},
                  {"reloads", {{"done", status.reloads}, {"failed", status.failed_reloads}}},
                  {"packets", describe(status.packets)}};
  return json.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace mesagate
