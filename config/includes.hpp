// The key `include`. The main file and those that it includes become one tree, which is then read like a single file.
// So they may refer to each other in any order, and each node's position still names its own file.
#pragma once

#include <deque>
#include <memory>
#include <unordered_map>

#include "config/files.hpp"
#include "config/yaml/fields.hpp"

namespace mesagate::config {

/// The most values that a config has, in all its files together.
inline constexpr std::size_t kMaxValues = 1'000'000;

/// The value of a file's `include`, or null.
const Node* find_include(const Node& root);

class Includes {
 public:
  /// `problems` knows only the main file so far.
  Includes(std::string main_file, const Files& files, const Environment& environment, Problems& problems)
      : main_file_(std::move(main_file)), files_(files), environment_(environment), problems_(problems) {}

  /// Reads the files that `root` includes, and returns the whole tree, which lives as long as this object. Throws Error
  /// if a file cannot be read, or is not valid YAML.
  const Node& join(const Node& root);
  /// In the order of their numbers in positions.
  [[nodiscard]] std::vector<std::string> paths() const;
  /// Throws the lint's Error instead, if it finds the likely cause in an included file that `error` names.
  void explain(const Error& error) const;

 private:
  struct Included {
    std::string path{};
    std::string text{};
    std::unique_ptr<Document> document{};
  };
  /// The value of `interfaces`, `networks` or `routes`, from all files.
  struct Joined {
    Node key{};
    Node value{};
    std::unordered_map<std::string_view, Position> names{};
  };

  void read(const std::string& path);
  void add_included(const Node& root);
  void add(std::string_view key, const Node& value);

  std::string main_file_;
  const Files& files_;
  const Environment& environment_;
  Problems& problems_;
  std::deque<Included> included_;
  std::size_t bytes_ = 0;
  std::size_t values_ = 0;
  Node root_;
  std::unordered_map<std::string_view, Joined> joined_;
};

}  // namespace mesagate::config
