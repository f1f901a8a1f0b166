// Collects what is wrong with a configuration, so that one run reports everything.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "base/parse.hpp"
#include "config/yaml/position.hpp"

namespace mesagate::config {

/// Each line reads "FILE:LINE:COLUMN: what is wrong, and what is allowed".
class Error : public std::runtime_error {
 public:
  explicit Error(std::vector<std::string> lines) : std::runtime_error(lines.front()), lines_(std::move(lines)) {}
  [[nodiscard]] const std::vector<std::string>& lines() const { return lines_; }
  /// Whether any line has its position in this file.
  [[nodiscard]] bool is_about(const std::string& file) const;

 private:
  std::vector<std::string> lines_;
};

std::string locate(const std::string& file, Position position, std::string_view message);

class Problems {
 public:
  explicit Problems(std::string file) : files_{std::move(file)} {}

  /// Returns the number by which positions refer to the file.
  std::size_t add_file(std::string name) {
    files_.push_back(std::move(name));
    return files_.size() - 1;
  }
  /// Names a second place in a message about `here`, as "line 3" or "line 3 of FILE".
  [[nodiscard]] std::string line_of(Position other, Position here) const;

  template <class... Values>
  void add(Position position, fmt::format_string<Values...> format, Values&&... values) {
    record(position, fmt::format(format, std::forward<Values>(values)...));
  }

  /// For a problem that makes further reading pointless.
  template <class... Values>
  [[noreturn]] void fail(Position position, fmt::format_string<Values...> format, Values&&... values) {
    add(position, format, std::forward<Values>(values)...);
    raise();
  }

  void throw_if_any() {
    if (!found_.empty()) raise();
  }

 private:
  void record(Position position, std::string message);
  [[noreturn]] void raise();

  std::vector<std::string> files_;
  std::vector<std::pair<Position, std::string>> found_;
};

/// The candidate that `word` is most likely a misspelling of.
std::optional<std::string_view> nearest(std::string_view word, std::span<const std::string_view> candidates);

}  // namespace mesagate::config
