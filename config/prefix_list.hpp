// Reads a list of prefixes in the form in which such lists are published: one on each line, with comments after `#` or
// `;`.
#pragma once

#include "base/prefix_set.hpp"
#include "config/yaml/position.hpp"

namespace mesagate::config {

struct PrefixList {
  struct Remark {
    Position position{};
    std::string message{};
  };
  /// Reading stops at the bad line after so many.
  static constexpr std::size_t kMaxErrors = 10;

  /// Empty if there are errors.
  PrefixSet prefixes{};
  std::vector<Remark> errors{};
  std::optional<Remark> warning{};
};

/// All lists of a config may have this many prefixes together.
inline constexpr std::size_t kMaxListedPrefixes = 5'000'000;

/// It is an error if more than `room` lines have a prefix.
PrefixList parse_prefix_list(std::string_view text, std::size_t room = kMaxListedPrefixes);

}  // namespace mesagate::config
