#include "config/yaml/document.hpp"

#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/mark.h>
#include <yaml-cpp/parser.h>

#include <sstream>
#include <unordered_map>
#include <unordered_set>

#include "config/yaml/lint.hpp"
#include "config/yaml/source_text.hpp"

namespace mesagate::config {
namespace {

/// This much text counts as one more value, so that aliases cannot multiply a long scalar without bound.
constexpr std::size_t kBytesPerValue = 32;

Position position_of(const YAML::Mark& mark) { return {std::max(mark.line, 0) + 1, std::max(mark.column, 0) + 1}; }

void set_text(Node& node, const std::string& value) {
  const std::size_t first = value.find_first_not_of(" \t\n");
  node.text = first == std::string::npos ? "" : value.substr(first, value.find_last_not_of(" \t\n") + 1 - first);
  node.verbatim = value;
}

class TreeBuilder final : public YAML::EventHandler {
 public:
  TreeBuilder(std::deque<Node>& nodes, std::size_t max_values, Problems& problems)
      : nodes_(nodes), max_values_(max_values), problems_(problems) {}

  void OnDocumentStart(const YAML::Mark& mark) override { document_ = position_of(mark); }
  void OnDocumentEnd() override {
    // One empty document may follow the first. make() refuses one that has content.
    ++documents_;
    if (documents_ > 2) refuse_second_document();
  }

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    if (documents_ == 0) finish(make(Node::Kind::null, mark), anchor);  // A closing "---" is harmless.
  }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    Node& node = make(Node::Kind::scalar, mark);
    check_tag(tag, node.position);
    set_text(node, value);
    node.is_unquoted = tag != "!";  // yaml-cpp gives this tag to quoted scalars and to blocks of text.
    node.expanded_size += value.size() / kBytesPerValue;
    finish(node, anchor);
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end())
      problems_.fail(position_of(mark), "this alias is inside its own anchor, which makes a cycle");
    attach(*found->second, position_of(mark));
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    check_tag(tag, position_of(mark));
    open(make(Node::Kind::list, mark), anchor);
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    check_tag(tag, position_of(mark));
    open(make(Node::Kind::map, mark), anchor);
  }
  void OnMapEnd() override {
    build_members(*open_.back().first);
    close();
  }

 private:
  using Keys = std::unordered_map<std::string_view, Position>;

  [[noreturn]] void refuse_second_document() {
    problems_.fail(
        document_,
        "a second YAML document starts here; a config is one document, so remove the '---' and join the two");
  }

  /// Accepts only the tags that leave a value's meaning as it is.
  void check_tag(std::string_view tag, Position position) {
    constexpr std::string_view kStandard = "tag:yaml.org,2002:";
    constexpr std::array<std::string_view, 7> kPlain{"str", "int", "float", "bool", "seq", "map", "merge"};
    if (tag.empty() || tag == "?" || tag == "!") return;
    const std::string_view kind = tag.starts_with(kStandard) ? tag.substr(kStandard.size()) : "";
    if (std::find(kPlain.begin(), kPlain.end(), kind) != kPlain.end()) return;
    if (kind == "binary") problems_.fail(position, "!!binary is not read; write bytes with 'send_hex' or 'expect_hex'");
    problems_.fail(position, "the tag '{}' has no meaning here; remove it, or quote a value that starts with '!'", tag);
  }

  Node& make(Node::Kind kind, const YAML::Mark& mark) {
    if (documents_ != 0) refuse_second_document();
    return nodes_.emplace_back(Node{.kind = kind, .position = position_of(mark)});
  }

  void open(Node& node, YAML::anchor_t anchor) {
    if (open_.size() >= kMaxNesting) problems_.fail(node.position, "nested more than {} levels deep", kMaxNesting);
    open_.emplace_back(&node, anchor);
  }

  void close() {
    const auto [node, anchor] = open_.back();
    open_.pop_back();
    finish(*node, anchor);
  }

  void finish(const Node& node, YAML::anchor_t anchor) {
    if (anchor != YAML::NullAnchor) anchors_[anchor] = &node;
    attach(node, node.position);
  }

  void attach(const Node& node, Position position) {
    if (open_.empty()) return;
    Node& parent = *open_.back().first;
    parent.items.push_back(&node);
    parent.expanded_size += node.expanded_size;
    if (parent.expanded_size > max_values_) {
      problems_.fail(position, "with its aliases written out, the file has more than the limit of {} values",
                     max_values_);
    }
  }

  /// Turns a map's alternating keys and values into members. Merges come last, since the map's own keys override them.
  void build_members(Node& map) {
    const std::vector<const Node*> flat = std::exchange(map.items, {});
    Keys keys;
    std::vector<const Node*> merged;
    for (std::size_t index = 0; index + 1 < flat.size(); index += 2) {
      const Node& key = *flat[index];
      const Node& value = *flat[index + 1];
      if (key.kind != Node::Kind::scalar) {
        problems_.add(key.position, "a key must be a word; put it in quotes");
      } else if (key.text == "<<") {
        if (value.kind != Node::Kind::list) merged.push_back(&value);
        merged.insert(merged.end(), value.items.begin(), value.items.end());
      } else if (const auto first = keys.find(key.text); first == keys.end()) {
        keys.emplace(key.text, key.position);
        map.members.push_back({&key, &value});
      } else {
        problems_.add(key.position, "duplicate key '{}', first given on line {}; keep one of them", key.text,
                      first->second.line);
      }
    }
    for (const Node* source : merged) merge(*source, map, keys);
  }

  void merge(const Node& source, Node& map, Keys& keys) {
    if (source.kind != Node::Kind::map) problems_.add(source.position, "'<<' merges a map or a list of maps");
    for (const Node::Member& member : source.members) {
      const bool is_new = keys.emplace(member.key->text, member.key->position).second;
      if (is_new) map.members.push_back(member);
    }
  }

  std::deque<Node>& nodes_;
  std::size_t max_values_;
  Problems& problems_;
  std::vector<std::pair<Node*, YAML::anchor_t>> open_;
  /// An anchor is added when its node is complete, so an alias that finds none is inside its own anchor.
  std::unordered_map<YAML::anchor_t, const Node*> anchors_;
  Position document_;
  int documents_ = 0;
};

/// The YAML scanner reads brackets to their end before the first event, so those with too many values are found here.
void count_separators(std::string_view text, std::size_t max_values, Problems& problems) {
  std::size_t count = 0;
  for (std::size_t offset = 0; offset < text.size(); ++offset) {
    const char letter = text[offset];
    if (letter == ',' || letter == '[' || letter == '{') ++count;
    if (count > max_values) {
      problems.fail(position_in(text, offset), "the file has more than the limit of {} values", max_values);
    }
  }
}

}  // namespace

Document::Document(const std::string& text, std::size_t max_values, Problems& problems) {
  check_bracket_depth(text, problems);
  count_separators(text, max_values, problems);
  try {
    std::istringstream stream(text);
    YAML::Parser parser(stream);
    TreeBuilder builder(nodes_, max_values, problems);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const YAML::Exception& error) {
    problems.fail(position_of(error.mark), "not valid YAML: {}; check the indentation, quotes and brackets here",
                  error.msg);
  }
}

void Document::set_file(std::size_t file) {
  for (Node& node : nodes_) node.position.file = file;
}

std::vector<std::size_t> Document::values_with_variables() const {
  std::unordered_set<const Node*> exempt;
  for (const Node& node : nodes_) {
    for (const auto& [key, value] : node.members) {
      if (has_variable(key->text)) exempt.insert(key);
      if (key->text == "send" || key->text == "expect") exempt.insert(value);
    }
  }
  std::vector<std::size_t> places;
  for (std::size_t place = 0; place < nodes_.size(); ++place) {
    if (has_variable(nodes_[place].text) && !exempt.contains(&nodes_[place])) places.push_back(place);
  }
  return places;
}

std::optional<Position> Document::first_variable() const {
  const auto places = values_with_variables();
  return places.empty() ? std::nullopt : std::optional(nodes_[places.front()].position);
}

void Document::expand_variables(const Environment& environment, Problems& problems) {
  for (const std::size_t place : values_with_variables()) {
    Node& node = nodes_[place];
    try {
      set_text(node, config::expand_variables(node.verbatim, environment));
    } catch (const ParseError& error) {
      problems.add(node.position, "{}", error.what());
    }
  }
  problems.throw_if_any();
}

bool Document::has_likely_typo() const {
  return std::ranges::any_of(nodes_,
                             [](const Node& node) { return node.is_unquoted && is_likely_typo(node.verbatim); });
}

}  // namespace mesagate::config
