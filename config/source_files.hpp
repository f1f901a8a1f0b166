// The key `source_file`. Others write the lists and change them every day, so no check of the config depends on what a
// list holds: only a file that cannot be read, or a bad line, is an error.
#pragma once

#include <map>

#include "config/files.hpp"

namespace mesagate::config {

/// The prefixes of each file, by its path.
using SourceLists = std::map<std::string, std::shared_ptr<const PrefixSet>>;

/// Reads each file that the routes and bans name, once, and gives them its prefixes.
void read_source_files(Config& config, const Files& files, Problems& problems);

SourceLists source_lists_of(const Config& config);
/// Throws std::out_of_range if a list that the config names is missing.
void set_source_lists(Config& config, const SourceLists& lists);

}  // namespace mesagate::config
