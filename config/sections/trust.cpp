// The keys that say whom a link talks to: the files with its own secrets, and the gateways under `trust`.
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxKeysInList = 4;
constexpr std::size_t kMaxTrusted = 256;
constexpr std::size_t kMaxTrustedAddresses = 8;

/// The items of a list that must have from `least` to `most`. None if it has not, which is then reported.
std::vector<const Node*> bounded_items(const Input& input, std::size_t least, std::size_t most) {
  std::vector<const Node*> nodes = input.items();
  if (nodes.size() >= least && nodes.size() <= most) return nodes;
  input.context.problems.add(input.node.position, "'{}' takes {} to {} items, not {}", input.key, least, most,
                             nodes.size());
  return {};
}

void read_secret_files(KeyKind kind, std::vector<KeyFile>& files, const Input& input) {
  for (const Node* node : bounded_items(input, 1, kMaxKeysInList)) {
    input.read(*node, [&](std::string_view text) {
      const std::string path = path_from_main_file(input.context.config, node->position, text);
      if (std::ranges::any_of(files, [&](const KeyFile& file) { return file.path == path; }))
        throw ParseError("{} is listed twice; keep one", path);
      try {
        files.push_back({path, input.context.keys(path, kind)});
      } catch (const ParseError&) {
        if (hide_secret_keys(path) == path) throw;
        throw ParseError("this is a key; put it into a file, and give the path here");
      }
    });
  }
}

Format<PublicKey> public_key() {
  return scalar<PublicKey>(
      {"a public key", R"({"type": "string", "pattern": "^mesagate-public1:[A-Za-z0-9+/]{43}=$"})"},
      [](std::string_view text) { return parse_public_key(text, "the value"); },
      [](const PublicKey& key) { return Json(format_key(key)); });
}

/// An empty list means something here, so it is printed.
Format<std::optional<std::vector<std::string>>> name_list() {
  Format<std::vector<std::string>> names = list_of(name_value());
  names.print = [](const std::vector<std::string>& all) { return Json(all); };
  return optional(names);
}

void read_public_keys(TrustedGateway& gateway, const Input& input) {
  for (const Node* node : bounded_items(input, 1, kMaxKeysInList))
    input.read(*node, [&](std::string_view text) { gateway.keys.push_back(parse_public_key(text, "the value")); });
}

void read_trusted_addresses(TrustedGateway& gateway, const Input& input) {
  for (const Node* node : bounded_items(input, 0, kMaxTrustedAddresses))
    input.read(*node,
               [&](std::string_view text) { gateway.addresses.push_back(single_port(parse_destination(text))); });
}

}  // namespace

Format<std::vector<KeyFile>> key_file_list(KeyKind kind) {
  const auto print = [](const std::vector<KeyFile>& files) {
    Json paths;
    for (const KeyFile& file : files) paths.push_back(file.path);
    return files.size() == 1 ? paths.front() : paths;
  };
  return {list_syntax({"a path", R"({"type": "string"})"}, 1, kMaxKeysInList), std::bind_front(read_secret_files, kind),
          print};
}

const Section<TrustedGateway>& trusted_gateway_section() {
  static const Section<TrustedGateway> section{
      .name = "trust",
      .help =
          "Each entry under `trust` is a gateway that the line talks to, under the `name` that it has in its own "
          "config.",
      .keys = {
          {.name = "key",
           .value = member(&TrustedGateway::keys, list_of(public_key(), 1, kMaxKeysInList)),
           .required = true,
           .read = read_public_keys,
           .help = "This is what `mesagate pubkey` prints for that gateway's identity. Of a list, the line dials the "
                   "first and accepts all."},
          {.name = "address",
           .value = member(&TrustedGateway::addresses, list_of(address(parse_destination), 0, kMaxTrustedAddresses)),
           .read = read_trusted_addresses,
           .if_absent = "that gateway dials",
           .example = "gw2.example.net:7700",
           .help = "The line dials the gateway here, as it does the `peers` of a line with a shared key."},
          {.name = "offers",
           .value = member(&TrustedGateway::offers, name_list()),
           .if_absent = "any",
           .example = "game",
           .help = "The gateway may announce only these networks, for itself or for gateways behind it. `[]` allows "
                   "none."},
          {.name = "reaches",
           .value = member(&TrustedGateway::reaches, name_list()),
           .if_absent = "any",
           .example = "logs",
           .help = "The gateway may send only to these networks, for itself or for gateways behind it, and learns of "
                   "no others. `[]` allows none."},
      }};
  return section;
}

Format<std::vector<TrustedGateway>> trust_map() {
  const auto print = [](const std::vector<TrustedGateway>& gateways) {
    Json map = Json::object();
    for (const TrustedGateway& gateway : gateways) map[gateway.name] = trusted_gateway_section().print(gateway);
    return map;
  };
  const Syntax entry = section_syntax(trusted_gateway_section().name);
  std::string schema =
      fmt::format(R"({{"type": "object", "maxProperties": {}, "propertyNames": {}, "additionalProperties": {}}})",
                  kMaxTrusted, name_value().syntax.schema, entry.schema);
  return {.syntax = {fmt::format("a map from up to {} names to maps", kMaxTrusted), std::move(schema), entry.section},
          .print = print};
}

void read_trust(Interface& interface, const Input& input) {
  Problems& problems = input.context.problems;
  const auto entries = named_members(input);
  if (entries.size() > kMaxTrusted)
    return problems.add(entries[kMaxTrusted].key->position, "a line trusts at most {} gateways", kMaxTrusted);
  for (const Node::Member& entry : entries) {
    TrustedGateway gateway{.name = entry.key->text, .position = entry.key->position};
    trusted_gateway_section().read_map(gateway, *entry.value, fmt::format("the trusted gateway '{}'", gateway.name),
                                       input.context);
    interface.trust.push_back(std::move(gateway));
  }
  // The printer sorts the names, and what it prints must read back as equal.
  std::sort(interface.trust.begin(), interface.trust.end(),
            [](const TrustedGateway& one, const TrustedGateway& other) { return one.name < other.name; });
  for (const TrustedGateway& gateway : interface.trust) {
    try {
      for (const HostPorts& address : gateway.addresses) add_peer(interface, address);
    } catch (const ParseError& error) {
      problems.add(gateway.position, "address: {}", error.what());
    }
  }
}

// A key names one gateway on all interfaces.
void check_trust(const Config& config, Problems& problems) {
  std::map<decltype(PublicKey::bytes), std::string> own_files;
  std::map<decltype(PublicKey::bytes), std::string> owners;
  const auto check_key = [&](const TrustedGateway& gateway, const PublicKey& key) {
    const std::string& owner = owners.emplace(key.bytes, gateway.name).first->second;
    if (const auto own = own_files.find(key.bytes); own != own_files.end()) {
      problems.add(
          gateway.position,
          "the key of '{}' is this gateway's own, from {}; give what 'mesagate pubkey' prints on the other one",
          gateway.name, own->second);
    } else if (owner != gateway.name) {
      problems.add(gateway.position, "'{}' has the same key as '{}'; each gateway needs an identity of its own",
                   gateway.name, owner);
    }
  };
  for (const Interface& interface : config.interfaces) {
    for (const KeyFile& file : interface.identity_files)
      own_files.emplace(KeyPair::of(file.key).public_key.bytes, file.path);
  }
  for (const Interface& interface : config.interfaces) {
    for (const TrustedGateway& gateway : interface.trust) {
      for (const PublicKey& key : gateway.keys) check_key(gateway, key);
      if (gateway.name != config.name) continue;
      problems.add(gateway.position, "'{}' is this gateway's own name; 'trust' lists the others", gateway.name);
    }
  }
}

bool operator==(const TrustedGateway& one, const TrustedGateway& other) {
  return one.name == other.name && trusted_gateway_section().equal(one, other);
}

}  // namespace mesagate::config
