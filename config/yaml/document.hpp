// A YAML document as a small read-only tree, built from yaml-cpp's events. Unlike yaml-cpp's own tree it resolves
// merge keys, refuses duplicate keys, and bounds nesting and alias expansion, so that readers may walk it freely.
#pragma once

#include <deque>

#include "config/yaml/problems.hpp"
#include "config/yaml/variables.hpp"

namespace mesagate::config {

struct Node {
  enum class Kind : std::uint8_t { null, scalar, list, map };
  struct Member {
    const Node* key;
    const Node* value;
  };

  Kind kind = Kind::null;
  Position position{};
  /// A scalar's text without the white space at its ends.
  std::string text{};
  /// The whole text, for the few values in which every byte counts.
  std::string verbatim{};
  bool is_unquoted = false;
  std::vector<const Node*> items{};
  std::vector<Member> members{};
  /// How many values this node would hold if its aliases were written out. Long text counts as several values.
  std::size_t expanded_size = 1;
};

class Document {
 public:
  /// Throws Error if the text is not one YAML document within the limits.
  Document(const std::string& text, std::size_t max_values, Problems& problems);

  /// Whether the text has nothing but comments. There is no root then.
  [[nodiscard]] bool is_empty() const { return nodes_.empty() || root().kind == Node::Kind::null; }
  [[nodiscard]] const Node& root() const { return nodes_.front(); }
  /// Makes all positions refer to an included file.
  void set_file(std::size_t file);
  /// Whether some unquoted scalar looks like a typing mistake, which the lint can then locate.
  [[nodiscard]] bool has_likely_typo() const;

  /// The position of the first value that has `${`.
  [[nodiscard]] std::optional<Position> first_variable() const;
  /// Replaces the variables in the text of values, so nothing that they give is read as YAML. Throws Error.
  void expand_variables(const Environment& environment, Problems& problems);

 private:
  /// The places in `nodes_` of the values that have `${`. Keys do not count, nor probes, in which every byte is meant.
  [[nodiscard]] std::vector<std::size_t> values_with_variables() const;

  std::deque<Node> nodes_;
};

}  // namespace mesagate::config
