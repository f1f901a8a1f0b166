#include "config/written_routes.hpp"

#include <map>
#include <numeric>
#include <set>
#include <unordered_map>
#include <variant>

namespace mesagate::config {
namespace {

/// Places in the list of written routes, in rising order.
using Places = std::vector<std::size_t>;
/// Every client, a prefix, or the path of a list. What a list holds is never compared, since it changes.
using Source = std::variant<std::monostate, Prefix, std::string_view>;

std::vector<Source> sources_of(const Route& route) {
  if (route.takes_anyone()) return {std::monostate()};
  std::vector<Source> sources(route.source.begin(), route.source.end());
  for (const SourceFile& file : route.source_files) sources.emplace_back(std::string_view(file.path));
  return sources;
}

std::string describe_source(const Source& source) {
  if (const auto* path = std::get_if<std::string_view>(&source)) return fmt::format("the clients in {}", *path);
  const auto* prefix = std::get_if<Prefix>(&source);
  return prefix != nullptr ? prefix->to_string() : "everything";
}

/// Calls `visit` once for each set of several routes that have a key in common, with the first such key.
template <class KeysOf, class Visit>
void for_each_overlap(const Places& routes, KeysOf keys_of, Visit visit) {
  using Listed = typename std::decay_t<decltype(keys_of(0))>::value_type;
  std::vector<std::pair<Listed, std::size_t>> all;
  for (const std::size_t route : routes) {
    for (const Listed& key : keys_of(route)) all.emplace_back(key, route);
  }
  std::sort(all.begin(), all.end());
  std::set<Places> seen;
  for (auto next = all.begin(); next != all.end();) {
    const Listed& key = next->first;
    Places sharing;
    for (; next != all.end() && next->first == key; ++next) sharing.push_back(next->second);
    if (sharing.size() > 1 && seen.insert(sharing).second) visit(key, sharing);
  }
}

/// For each route, those of its names that another route has too. A route without names has the empty one.
std::vector<std::vector<std::string_view>> contested_names(std::span<const WrittenRoute> routes) {
  std::unordered_map<std::string_view, std::size_t> counts;
  for (const WrittenRoute route : routes) {
    for (const std::string& name : route.front().server_name) ++counts[name];
  }
  std::vector<std::vector<std::string_view>> contested;
  for (const WrittenRoute route : routes) {
    std::vector<std::string_view>& names = contested.emplace_back();
    if (route.front().server_name.empty()) names.emplace_back();
    for (const std::string& name : route.front().server_name) {
      if (counts[name] > 1) names.emplace_back(name);
    }
  }
  return contested;
}

// Bans may overlap each other, as published lists do.
void report_ties(std::span<const WrittenRoute> routes, const Places& alike, const Source& source, std::string_view name,
                 Problems& problems) {
  std::unordered_map<std::string_view, const Route*> first_by_interface;
  for (const std::size_t place : alike) {
    for (const Route& route : routes[place]) {
      const Route* first = route.from.empty() ? &route : first_by_interface.emplace(route.from, &route).first->second;
      if (first == &route || (first->deny && route.deny)) continue;
      problems.add(route.position, "the route on {} already takes {}{}{} from '{}'; give each route its own '{}'",
                   problems.line_of(first->position, route.position), describe_source(source),
                   name.empty() ? "" : " for ", name, route.from, name.empty() ? "source" : "server_name");
    }
  }
}

/// The routes of the interfaces that have both a server name and several priorities.
std::vector<WrittenRoute> where_priorities_matter(std::span<const WrittenRoute> routes) {
  struct Seen {
    bool name = false;
    std::set<TrafficClass> priorities;
  };
  std::unordered_map<std::string_view, Seen> by_interface;
  for (const WrittenRoute written : routes) {
    for (const Route& route : written) {
      Seen& seen = by_interface[route.from];
      seen.name = seen.name || !route.server_name.empty();
      seen.priorities.insert(route.priority);
    }
  }
  const auto matters = [&](const Route& route) {
    const Seen& seen = by_interface.at(route.from);
    return seen.name && seen.priorities.size() > 1;
  };
  std::vector<WrittenRoute> found;
  std::copy_if(routes.begin(), routes.end(), std::back_inserter(found),
               [&](WrittenRoute route) { return std::ranges::any_of(route, matters); });
  return found;
}

/// Finds the routes that would take a client if a route with `server_name` did not.
class RivalRoutes {
 public:
  explicit RivalRoutes(std::span<const WrittenRoute> routes) {
    for (const WrittenRoute route : routes) {
      for (const Source& source : sources_of(route.front())) by_source_[source].push_back(route);
    }
  }

  /// One of them that has another priority, or null.
  [[nodiscard]] const Route* with_other_priority(WrittenRoute route) const {
    std::set<std::string_view> interfaces;
    for (const Route& one : route) interfaces.insert(one.from);
    std::set<const Route*> tried;
    for (const Source& source : enclosing_sources(route.front())) {
      for (const WrittenRoute rivals : by_source_.at(source)) {
        if (rivals.front().priority == route.front().priority || !tried.insert(rivals.data()).second) continue;
        const auto rival =
            std::ranges::find_if(rivals, [&](const Route& one) { return interfaces.contains(one.from); });
        if (rival != rivals.end()) return &*rival;
      }
    }
    return nullptr;
  }

 private:
  /// The sources of any route that equal or enclose one of this route's. A list might come to do so, and
  /// any source might come to enclose a line of this route's own lists.
  [[nodiscard]] std::set<Source> enclosing_sources(const Route& route) const {
    std::set<Source> found;
    if (by_source_.contains(std::monostate())) found.emplace(std::monostate());
    // Paths are sorted last.
    auto other = route.source_files.empty() ? by_source_.lower_bound(std::string_view()) : by_source_.begin();
    for (; other != by_source_.end() && !route.takes_anyone(); ++other) found.insert(other->first);
    for (const Prefix& prefix : route.source) {
      for (unsigned length = 0; length <= prefix.length; ++length) {
        const Prefix enclosing = Prefix::around(prefix.first, length);
        if (by_source_.contains(enclosing)) found.insert(enclosing);
      }
    }
    return found;
  }

  std::map<Source, std::vector<WrittenRoute>> by_source_;
};

}  // namespace

std::vector<WrittenRoute> as_written(std::span<const Route> routes) {
  std::vector<WrittenRoute> written;
  for (const Route& route : routes) {
    if (route.from_item == 0) written.emplace_back();
    written.back() =
        routes.subspan(static_cast<std::size_t>(&route - routes.data()) - route.from_item, route.from_item + 1);
  }
  return written;
}

void check_ties(std::span<const WrittenRoute> routes, Problems& problems) {
  Places all(routes.size());
  std::iota(all.begin(), all.end(), std::size_t{0});
  const auto names = contested_names(routes);
  const auto sources_at = [&](std::size_t place) { return sources_of(routes[place].front()); };
  const auto names_at = [&](std::size_t place) -> const auto& { return names[place]; };
  for_each_overlap(all, sources_at, [&](const Source& source, const Places& with_source) {
    for_each_overlap(with_source, names_at, [&](std::string_view name, const Places& alike) {
      report_ties(routes, alike, source, name, problems);
    });
  });
}

// A datagram is given its priority by the thread that reads it, which looks only at its source.
void check_priorities_of_names(std::span<const WrittenRoute> routes, Problems& problems) {
  const std::vector<WrittenRoute> concerned = where_priorities_matter(routes);
  const RivalRoutes rivals(concerned);
  for (const WrittenRoute route : concerned) {
    const Route* rival = route.front().server_name.empty() ? nullptr : rivals.with_other_priority(route);
    if (rival == nullptr) continue;
    return problems.add(route.front().position,
                        "a priority is chosen before the server name is read, so this route needs the same "
                        "'priority' as the one on {}",
                        problems.line_of(rival->position, route.front().position));
  }
}

}  // namespace mesagate::config
