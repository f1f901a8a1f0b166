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

}  // namespace mesagate::link
