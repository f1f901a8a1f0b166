#include "config/print.hpp"

#include <map>

#include "config/sections.hpp"
#include "config/written_routes.hpp"

namespace mesagate::config {
namespace {

// The JSON library writes only UTF-8. Any bytes pass through it if each is taken for the character of the same number.
std::string bytes_to_characters(std::string_view bytes) {
  std::string text;
  for (const char letter : bytes) {
    const unsigned byte = static_cast<unsigned char>(letter);
    if (byte >= 0x80) text += static_cast<char>(0xc0U | byte >> 6U);
    text += static_cast<char>(byte >= 0x80 ? byte & 0xbfU : byte);
  }
  return text;
}

std::string characters_to_bytes(std::string_view text) {
  std::string bytes;
  unsigned high_bits = 0;
  for (const char letter : text) {
    const unsigned byte = static_cast<unsigned char>(letter);
    if (byte < 0xc0) bytes += static_cast<char>(byte | high_bits);
    high_bits = byte < 0xc0 ? 0 : (byte & 3U) << 6U;
  }
  return bytes;
}

// NOLINTNEXTLINE(misc-no-recursion): the sections nest only a few levels deep.
Json with_bytes_as_characters(Json value) {
  if (value.is_string()) return bytes_to_characters(value.get<std::string>());
  if (value.is_array()) {
    for (Json& element : value) element = with_bytes_as_characters(std::move(element));
  }
  if (!value.is_object()) return value;
  Json object = Json::object();
  for (const auto& member : value.items())
    object[bytes_to_characters(member.key())] = with_bytes_as_characters(std::move(member.value()));
  return object;
}

/// A list in `from` stays a list, so that long lists of sources are printed once.
Json print_as_written(const std::vector<Route>& routes, Json list) {
  for (const WrittenRoute written : as_written(routes)) {
    list.push_back(route_section().print(written.front()));
    if (written.size() == 1) continue;
    Json& from = list.back()["from"] = Json::array();
    for (const Route& route : written) from.push_back(route.from);
  }
  return list;
}

/// The defaults of one section's recent keys, by name.
using RecentDefaults = std::map<std::string, Json>;

// A key's default may depend on another key, so a map loses either all its recent keys or none.
// NOLINTNEXTLINE(misc-no-recursion): the sections nest only a few levels deep.
void leave_out(Json& value, const RecentDefaults& recent) {
  if (!value.is_structured()) return;
  for (Json& inner : value) leave_out(inner, recent);
  const auto is_default = [&](const auto& key) { return value.value(key.first, key.second) == key.second; };
  if (!value.is_object() || !std::ranges::all_of(recent, is_default)) return;
  for (const auto& key : recent) value.erase(key.first);
}

/// The last release can then take over any config that does not need the recent keys.
void leave_out_recent_defaults(Json& file) {
  for_each_section([&](const auto& section) {
    RecentDefaults recent;
    for (const auto& key : section.keys) {
      if (key.is_recent) recent.emplace(key.name, key.default_in(section.defaults));
    }
    if (!recent.empty()) leave_out(file, recent);
  });
}

}  // namespace

std::string print(const Config& config) {
  Json file = file_section().print(config);
  // Only a file with `include` may have neither a route nor a link.
  if (config.routes.empty() && !config.has_link()) file["include"] = Json::array();
  return file.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string print_exactly(Config config) {
  Json routes = print_as_written(std::exchange(config.routes, {}), Json::array());
  routes = print_as_written(std::exchange(config.bans, {}), std::move(routes));
  Json file = file_section().print(config);
  file["routes"] = std::move(routes);
  leave_out_recent_defaults(file);
  return characters_to_bytes(with_bytes_as_characters(std::move(file)).dump()) + "\n";
}

// An interface that has no name exists only through a route, so it gets a ban of nobody.
Config outline_of(Config config) {
  config.networks.clear();
  config.routes.clear();
  config.bans.clear();
  for (const Interface& interface : config.interfaces) {
    if (!is_name(interface.name)) config.bans.push_back({.from = interface.name, .deny = true});
  }
  return config;
}

}  // namespace mesagate::config
