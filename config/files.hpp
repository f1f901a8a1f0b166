// The files that a config names in `include` and `source_file`. The config keeps each path absolute, or relative to the
// main file's folder, so it means the same once its files are printed as one.
#pragma once

#include <functional>

#include "config/config.hpp"
#include "config/yaml/problems.hpp"

namespace mesagate::config {

/// How a config reaches its files. Each function throws ParseError. The defaults never touch the disk: nothing matches,
/// and every file is empty.
struct Files {
  /// The paths that an item of `include` stands for, in sorted order. It leaves out the main file, and all that it has
  /// given before.
  std::function<std::vector<std::string>(const std::string& pattern)> find = [](const std::string& /*pattern*/) {
    return std::vector<std::string>();
  };
  /// The bytes of a file, which may have no more than `limit`.
  std::function<std::string(const std::string& path, std::size_t limit)> read =
      [](const std::string& /*path*/, std::size_t /*limit*/) { return std::string(); };
};

/// The files on disk, for one load of the config. Only regular files are read, since any other kind might block.
Files files_beside(const std::string& config_file);

/// The path by which to open what `file` calls `path`.
std::string path_beside(const std::string& file, const std::string& path);

/// Makes a path that is written at this position relative to the main file's folder.
std::string path_from_main_file(const Config& config, Position position, std::string_view path);

/// The path by which to open the file, main or included, that has this position.
std::string file_at(const Config& config, Position position);

/// Takes positions in any of the config's files.
Problems problems_of(const Config& config);

/// Throws ParseError if the text cannot be a path.
std::string parse_file_path(std::string_view text);

}  // namespace mesagate::config
