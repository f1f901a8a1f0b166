#include "drivers/link/path/move_reason.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace mesagate::link {
namespace {

std::string name_of_path(const PathInfo& path) {
  return path.endpoint.remote.to_string() + (path.uplink.empty() ? "" : " through " + path.uplink);
}

std::string reason_for_move(const PathInfo& from, const PathInfo& to) {
  if (!from.works) return "the old path has stopped answering";
  if (from.lossy && !to.lossy) return fmt::format("the old path is lossy ({:.0f}% so far)", 100 * from.loss_out);
  if (from.standby && !to.standby) return to.lossy ? "the standby is lossy too" : "the standby is no longer needed";
  const auto measures = [](const PathInfo& path) {
    const std::chrono::duration<double, std::milli> round_trip = path.round_trip.value_or(Duration{});
    return fmt::format("{:.1f} ms and {:.1f}% loss", round_trip.count(), 100 * path.loss_out);
  };
  return fmt::format("the new path has {}, against {}", measures(to), measures(from));
}

}  // namespace

std::string describe_move(const PathInfo& from, const NeighbourInfo& neighbour) {
  const PathInfo& to = neighbour.paths.front();
  const auto latest = std::ranges::find(neighbour.paths, from.id, &PathInfo::id);
  return fmt::format("from {} to {}: {}", name_of_path(from), name_of_path(to),
                     latest == neighbour.paths.end() ? "the old path is closed" : reason_for_move(*latest, to));
}

void log_path_change(const PathInfo& former, const NeighbourInfo& neighbour, std::string_view interface, Log& log) {
  const PathInfo& path = neighbour.paths.front();
  const bool has_moved = former.id != path.id;
  if (has_moved && former.standby && !path.standby && !path.lossy) {
    log.info("the link to {} has moved {}", neighbour.name, describe_move(former, neighbour));
  } else if (has_moved) {
    log.warn("the link to {} has moved {}", neighbour.name, describe_move(former, neighbour));
  }
  if (path.lossy && !former.lossy)
    log.warn("the link to {} on {} is lossy, so traffic takes any other way", neighbour.name, interface);
  if (former.lossy && !path.lossy)
    log.info("the link to {} on {} is no longer lossy{}", neighbour.name, interface,
             has_moved ? " on its new path" : "");
}

}  // namespace mesagate::link
