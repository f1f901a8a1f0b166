#include "config/print.hpp"

#include <nlohmann/json.hpp>

#include "config/words.hpp"

namespace mesagate::config {
namespace {

using Json = nlohmann::json;

/// Interfaces and networks that a route made from an address appear only in that route.
bool has_own_name(const std::string& name) { return name.find(':') == std::string::npos; }

Json describe(const Interface& interface) {
  return {{"type", word_for(interface.type, kInterfaceTypes)}, {"listen", interface.listen.to_string()}};
}

Json describe(const Network& network) {
  Json json{{"resolve", format_duration(network.resolve)}};
  for (const Host& host : network.hosts) json["hosts"].push_back(host.address.to_string());
  return json;
}

Json describe(const Route& route) {
  Json json{{"from", route.from}, {"to", route.to.front()}, {"idle", format_duration(route.idle)}};
  for (const Prefix& prefix : route.source) json["source"].push_back(prefix.to_string());
  if (route.replies) json["replies"] = *route.replies;
  json["dscp"] = route.dscp ? Json(*route.dscp) : Json("keep");
  return json;
}

template <class Named>
Json describe_named(const std::vector<Named>& all) {
  Json json = Json::object();
  for (const Named& one : all) {
    if (has_own_name(one.name)) json[one.name] = describe(one);
  }
  return json;
}

}  // namespace

std::string print(const Config& config) {
  Json json{{"name", config.name},
            {"log",
             {{"level", word_for(config.log.level, kLogLevels)}, {"format", word_for(config.log.format, kLogFormats)}}},
            {"limits", {{"sessions", config.limits.sessions}, {"memory", format_bytes(config.limits.memory)}}},
            {"interfaces", describe_named(config.interfaces)},
            {"networks", describe_named(config.networks)},
            {"routes", Json::array()}};
  if (config.admin) json["admin"] = config.admin->to_string();
  for (const Route& route : config.routes) json["routes"].push_back(describe(route));
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace mesagate::config
