#include "config/includes.hpp"

#include "config/sections.hpp"
#include "config/yaml/lint.hpp"
#include "config/yaml/source_text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxIncludedFiles = 4096;
constexpr std::size_t kMaxIncludedBytes = 16U << 20U;
constexpr std::array<std::string_view, 3> kJoinedKeys{"interfaces", "networks", "routes"};

bool is_joined(std::string_view key) { return std::ranges::count(kJoinedKeys, key) != 0; }

const Node::Member* find_member(const Node& map, std::string_view key) {
  const auto found = std::ranges::find_if(map.members, [&](const Node::Member& one) { return one.key->text == key; });
  return found == map.members.end() ? nullptr : &*found;
}

std::vector<const Node*> as_list(const Node& node) {
  return node.kind == Node::Kind::list ? node.items : std::vector{&node};
}

}  // namespace

const Node* find_include(const Node& root) {
  const Node::Member* member = find_member(root, "include");
  return member == nullptr || member->value->kind == Node::Kind::null ? nullptr : member->value;
}

const Node& Includes::join(const Node& root) {
  values_ = root.expanded_size;
  for (const Node* item : as_list(*find_include(root))) {
    read_scalar(*item, "include", problems_, [&](std::string_view pattern) {
      for (const std::string& path : files_.find(parse_file_path(pattern))) read(path);
    });
  }
  // Without one of the files, the others would seem to name what does not exist.
  problems_.throw_if_any();

  root_ = {.kind = root.kind, .position = root.position};
  for (const Node::Member& member : root.members) {
    if (is_joined(member.key->text) && member.value->kind != Node::Kind::null) {
      add(member.key->text, *member.value);
    } else {
      root_.members.push_back(member);
    }
  }
  for (const Included& file : included_) {
    if (!file.document->is_empty()) add_included(file.document->root());
  }
  return root_;
}

void Includes::read(const std::string& path) {
  if (included_.size() == kMaxIncludedFiles) throw ParseError("more than the limit of {} files", kMaxIncludedFiles);
  std::string bytes = files_.read(path, kMaxFileBytes);
  bytes_ += bytes.size();
  if (bytes_ > kMaxIncludedBytes)
    throw ParseError("the files have more than the limit of {} together", format_bytes(kMaxIncludedBytes));
  const std::string name = path_beside(main_file_, path);
  Problems own(name);
  Included& file = included_.emplace_back(Included{.path = path});
  file.text = decode(std::move(bytes), own);
  file.document = std::make_unique<Document>(file.text, kMaxValues, own);
  Document& document = *file.document;
  if (document.has_likely_typo()) lint(file.text, name);
  document.expand_variables(environment_, own);
  document.set_file(problems_.add_file(name));
  if (!document.is_empty()) values_ += document.root().expanded_size;
  if (values_ > kMaxValues) throw ParseError("the files have more than the limit of {} values together", kMaxValues);
}

void Includes::add_included(const Node& root) {
  Fields fields(root, "an included file", problems_);
  if (const Node* version = fields.find("version")) read_scalar(*version, "version", problems_, check_version);
  for (const std::string_view key : kJoinedKeys) {
    if (const Node* value = fields.find(key)) add(key, *value);
  }
  for (const KeySpec<Config>& key : file_section().keys) {
    if (key.name == "version" || is_joined(key.name)) continue;
    fields.refuse(key.name, "belongs in the main file; an included file has only interfaces, networks and routes");
  }
  fields.finish();
}

void Includes::add(std::string_view key, const Node& value) {
  const auto [place, is_new] = joined_.try_emplace(key);
  Joined& joined = place->second;
  if (is_new) {
    joined.key = {.kind = Node::Kind::scalar, .position = value.position, .text = std::string(key)};
    joined.value = {.kind = key == "routes" ? Node::Kind::list : Node::Kind::map, .position = value.position};
    root_.members.push_back({&joined.key, &joined.value});
  }
  if (key == "routes") {
    for (const Node* route : as_list(value)) joined.value.items.push_back(route);
    return;
  }
  if (value.kind != Node::Kind::map)
    problems_.add(value.position, "'{}' takes a map from names to their settings", key);
  for (const Node::Member& entry : value.members) {
    const Position position = entry.key->position;
    const auto [first, is_first] = joined.names.emplace(entry.key->text, position);
    if (is_first) {
      joined.value.members.push_back(entry);
    } else {
      problems_.add(position, "the {} '{}' is already defined on {}; rename or remove one of them",
                    key.substr(0, key.size() - 1), entry.key->text, problems_.line_of(first->second, position));
    }
  }
}

std::vector<std::string> Includes::paths() const {
  std::vector<std::string> paths;
  paths.reserve(included_.size());
  for (const Included& file : included_) paths.push_back(file.path);
  return paths;
}

void Includes::explain(const Error& error) const {
  for (const Included& file : included_) {
    const std::string name = path_beside(main_file_, file.path);
    if (error.is_about(name)) lint(file.text, name);
  }
}

}  // namespace mesagate::config
