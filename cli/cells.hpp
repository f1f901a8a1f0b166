// Values of the status as people read them.
#pragma once

#include <fmt/format.h>

#include "cli/admin_client.hpp"
#include "log/text.hpp"

namespace mesagate::client {

inline std::string cell(const Json& value) {
  if (value.is_null()) return "-";
  return value.is_string() ? printable(value.get<std::string>()) : value.dump();
}

/// Joins what `text_of` makes of each item.
template <class Text>
std::string joined(const Json& items, Text text_of) {
  std::string all;
  for (const Json& item : items) all.append(all.empty() ? "" : ", ").append(text_of(item));
  return all;
}

inline std::uint64_t all_dropped(const Json& packets) {
  std::uint64_t sum = 0;
  for (const Json& count : packets.at("dropped")) sum += count.get<std::uint64_t>();
  return sum;
}

inline std::string round_trip_of(const Json& item) {
  return item.at("rtt_ms").is_null() ? "-" : fmt::format("{:.2f} ms", item.at("rtt_ms").get<double>());
}

/// The loss on the way out and on the way in. Older daemons report none.
inline std::string loss_of(const Json& item) {
  if (item.value("loss", Json()).is_null()) return "-";
  return fmt::format("{:.1f}/{:.1f}%", 100 * item.at("loss_out").get<double>(), 100 * item.at("loss_in").get<double>());
}

inline std::string mtu_of(const Json& item) { return cell(item.value("mtu", Json())); }

/// The cells under ">PAYLOAD", ">RATE" and ">QUEUE", for a link or a path. Older daemons report none of them.
inline std::vector<std::string> line_cells(const Json& item) {
  const Json rate = item.value("rate_bps", Json());
  const bool is_auto = item.value("rate_auto", false);
  std::string limit = is_auto ? "auto" : "-";
  if (!rate.is_null()) limit = fmt::format("{}{:.2f} Mbit/s", is_auto ? "auto " : "", rate.get<double>() / 1e6);
  return {cell(item.value("max_payload", Json())), limit,
          rate.is_null() ? "-" : fmt::format("{:.0f} ms", item.at("queue_ms").get<double>())};
}

/// How many of a link's paths work, and how many it has.
inline std::string paths_of(const Json& link) {
  const Json paths = link.value("paths", Json::array());
  const auto up = std::count_if(paths.begin(), paths.end(), [](const Json& path) { return path.at("state") == "up"; });
  return paths.empty() ? "-" : fmt::format("{}/{}", up, paths.size());
}

inline std::string sources_of(const Json& route) {
  const auto count = route.at("source_count").get<std::size_t>();
  return cell(route.at("source")) + (count > 1 ? fmt::format(" +{}", count - 1) : "");
}

/// Goes after a route's sources. It is empty unless the route has a `server_name`.
inline std::string server_name_of(const Json& route) {
  const Json name = route.value("server_name", Json());
  return name.is_null() ? "" : " for " + cell(name);
}

inline std::string age_of(std::uint64_t seconds) {
  if (seconds < 120) return fmt::format("{}s", seconds);
  return seconds < 7200 ? fmt::format("{}m", seconds / 60) : fmt::format("{}h", seconds / 3600);
}

inline std::string health_of(const Json& host) {
  if (host.at("address").is_null()) return "unresolved";
  std::string health = host.at("up").get<bool>() ? "up" : "DOWN";
  // A daemon of an earlier release has none of these fields.
  if (const Json age = host.value("down_for_s", Json()); age.is_number())
    health += " for " + age_of(age.get<std::uint64_t>());
  if (const Json reason = host.value("down_reason", Json()); !reason.is_null()) health += " (" + cell(reason) + ")";
  if (host.value("state", "") == "trial") health += ", on trial";
  if (host.value("waits_for_bind", false)) health += ", waits for bind";
  if (host.value("backup", false)) health += ", backup";
  if (host.value("weight", 1U) == 0) health += host.value("drained", false) ? ", drained" : ", draining";
  return health;
}

inline std::string headline_of(const Json& status) {
  const auto up = status.at("uptime_s").get<std::uint64_t>();
  return fmt::format("{}  mesagate {}  up {}d {:02}:{:02}:{:02}  sessions {}\n", cell(status.at("name")),
                     cell(status.at("version")), up / 86400, up / 3600 % 24, up / 60 % 60, up % 60,
                     cell(status.at("sessions")));
}

/// Empty unless the gateway has had TCP clients.
inline std::string tcp_line_of(const Json& status) {
  const Json counts = status.value("tcp", Json::object());
  const Json clients = counts.value("clients", Json::object());
  std::string line;
  for (const auto& result : clients.items()) {
    if (result.value() != 0) line += fmt::format("  {} {}", printable(result.key()), cell(result.value()));
  }
  return line.empty() ? "" : fmt::format("tcp connections {}{}\n", cell(counts.at("connections")), line);
}

}  // namespace mesagate::client
