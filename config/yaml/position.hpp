// Where something stands in a config file.
#pragma once

#include <cstddef>

namespace mesagate::config {

/// Line and column count from 1, and line 0 means that there is no position.
struct Position {
  friend bool operator==(const Position&, const Position&) = default;

  int line = 0;
  int column = 0;
  /// 0 is the main file. The files that it includes count from 1.
  std::size_t file = 0;
};

}  // namespace mesagate::config
