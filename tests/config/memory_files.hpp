// A config whose files are all in memory.
#pragma once

#include <fnmatch.h>

#include <map>

#include "config/load.hpp"

namespace mesagate::test {

/// By path. The main file is "f".
using MemoryFiles = std::map<std::string, std::string>;

inline config::Config load_files(const MemoryFiles& all) {
  const auto find = [&](const std::string& pattern) {
    std::vector<std::string> paths;
    for (const auto& [path, text] : all) {
      if (path != "f" && ::fnmatch(pattern.c_str(), path.c_str(), FNM_PATHNAME) == 0) paths.push_back(path);
    }
    return paths;
  };
  const auto read = [&](const std::string& path, std::size_t /*limit*/) {
    if (!all.contains(path)) throw ParseError("cannot read {}", path);
    return all.at(path);
  };
  const auto any_key = [](const std::string& /*path*/, KeyKind /*kind*/) { return Key{}; };
  const auto environment = [](const std::string& name) { return std::optional(lower_case(name)); };
  return config::load_text(all.at("f"), "f", any_key, environment, {find, read});
}

inline std::vector<std::string> problems_in_files(const MemoryFiles& all) {
  try {
    load_files(all);
    return {};
  } catch (const config::Error& error) {
    return error.lines();
  }
}

}  // namespace mesagate::test
