#include "config/source_files.hpp"

#include <set>

#include "config/prefix_list.hpp"
#include "config/written_routes.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxListBytes = 128U << 20U;

template <class MaybeConstConfig, class Visit>
void for_each_source_file(MaybeConstConfig& config, Visit visit) {
  for (auto* routes : {&config.routes, &config.bans}) {
    for (auto& route : *routes) std::for_each(route.source_files.begin(), route.source_files.end(), visit);
  }
}

PrefixSet read_list(const SourceFile& file, std::size_t room, Config& config, const Files& files, Problems& problems) {
  PrefixList list;
  try {
    list = parse_prefix_list(files.read(file.path, kMaxListBytes), room);
  } catch (const ParseError& error) {
    problems.add(file.position, "source_file: {}", error.what());
  }
  const std::string name = path_beside(config.file, file.path);
  const std::size_t number = problems.add_file(name);
  for (const auto& [position, message] : list.errors)
    problems.add({position.line, position.column, number}, "{}", message);
  if (list.warning) config.warnings.push_back(locate(name, list.warning->position, list.warning->message));
  return std::move(list.prefixes);
}

/// The lists of each interface's bans, by path.
using BanLists = std::map<std::string_view, std::map<std::string_view, const PrefixSet*>>;

/// Returns an empty text unless a list bans the very prefix of one of the route's sources.
std::string lost_exception(WrittenRoute written, const BanLists& bans) {
  std::set<std::string_view> tried;
  for (const Route& route : written) {
    if (!bans.contains(route.from)) continue;
    for (const auto& [path, list] : bans.at(route.from)) {
      if (!tried.insert(path).second) continue;
      for (const Prefix& prefix : route.source) {
        if (!list->has(prefix)) continue;
        return fmt::format("{} bans {}, so this route does not get those clients; only a longer prefix is an exception",
                           path, prefix.to_string());
      }
    }
  }
  return {};
}

void warn_of_lost_exceptions(Config& config) {
  BanLists bans;
  for (const Route& ban : config.bans) {
    for (const SourceFile& file : ban.source_files) bans[ban.from][file.path] = file.prefixes.get();
  }
  for (const WrittenRoute route : as_written(config.routes)) {
    const std::string message = lost_exception(route, bans);
    if (!message.empty()) config.warnings.push_back(locate(config, route.front().position, message));
  }
}

}  // namespace

void read_source_files(Config& config, const Files& files, Problems& problems) {
  SourceLists lists;
  std::size_t room = kMaxListedPrefixes;
  for_each_source_file(config, [&](const SourceFile& file) {
    auto& list = lists[file.path];
    if (list) return;
    list = std::make_shared<const PrefixSet>(read_list(file, room, config, files, problems));
    room -= list->size();
  });
  set_source_lists(config, lists);
  warn_of_lost_exceptions(config);
}

SourceLists source_lists_of(const Config& config) {
  SourceLists lists;
  for_each_source_file(config, [&](const SourceFile& file) { lists.emplace(file.path, file.prefixes); });
  return lists;
}

void set_source_lists(Config& config, const SourceLists& lists) {
  for_each_source_file(config, [&](SourceFile& file) { file.prefixes = lists.at(file.path); });
}

}  // namespace mesagate::config
