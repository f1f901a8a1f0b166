#include "daemon/upgrade/hand_over.hpp"

#include <unistd.h>

#include "config/load.hpp"
#include "config/print.hpp"
#include "config/source_files.hpp"
#include "daemon/upgrade/hand_over_codec.hpp"

namespace mesagate {
namespace {

constexpr std::string_view kHandOverMagic = "mesagate hand-over\n";
/// This much of a config is loaded in a few milliseconds. A prefix of a list costs about as much as a byte.
constexpr std::size_t kQuicklyLoadedBytes = 16U << 10U;

/// Each descriptor will get an owner that closes it, so none may appear twice or be a standard stream.
bool can_be_owned(std::vector<int> descriptors) {
  std::sort(descriptors.begin(), descriptors.end());
  return descriptors.empty() || (descriptors.front() > STDERR_FILENO &&
                                 std::adjacent_find(descriptors.begin(), descriptors.end()) == descriptors.end());
}

config::KeySource keys_from(const std::map<std::string, Key>& keys) {
  return [&keys](const std::string& key_file, KeyKind /*kind*/) {
    if (!keys.contains(key_file)) throw ParseError("the hand-over lacks this key");
    return keys.at(key_file);
  };
}

}  // namespace

Blob HandOver::encode() const {
  constexpr std::size_t kUsualSessionBytes = 512;
  WireBuilder out;
  out.bytes.reserve(sessions.size() * kUsualSessionBytes);
  out.put_bytes(bytes_of(kHandOverMagic));
  out.put(kVersion);
  hand_over_v2::RecordWriter(out.bytes).write(*this);
  return std::move(out.bytes);
}

HandOver HandOver::decode(Bytes bytes) {
  WireReader in(bytes);
  if (text_of(in.get_bytes(kHandOverMagic.size())) != kHandOverMagic) throw std::runtime_error("this is no hand-over");
  const auto version = in.get<std::uint16_t>();
  HandOver state;
  if (version == 1) {
    state = read_hand_over_v1(in);
  } else if (version == kVersion) {
    hand_over_v2::RecordReader(in).read(state);
  } else {
    throw std::runtime_error(
        fmt::format("the hand-over has version {}, and this binary reads versions 1 to {}", version, kVersion));
  }
  if (!in.ok() || !in.rest().empty() || !can_be_owned(state.descriptors()))
    throw std::runtime_error("the hand-over is damaged");
  return state;
}

void HandOver::keep_config(const config::Config& config) {
  file = config.file;
  config_hash = config.hash;
  config_text = config::print_exactly(config);
  outline_text = config::print_exactly(config::outline_of(config));
  std::size_t size = config_text.size();
  for (const auto& [path, prefixes] : config::source_lists_of(config)) size += prefixes->size();
  if (size < outline_text.size() + kQuicklyLoadedBytes) outline_text.clear();
  for (const config::Interface& interface : config.interfaces) {
    for (const config::KeyFile& secret : interface.secret_files()) keys[secret.path] = secret.key;
  }
}

config::Config HandOver::running_config() const { return config::load_printed(config_text, file, keys_from(keys)); }

std::optional<config::Config> HandOver::outline() const {
  if (outline_text.empty()) return std::nullopt;
  return config::load_outline(outline_text, file, keys_from(keys));
}

std::vector<int> HandOver::descriptors() const {
  std::vector<int> all{admin, lists, control.listener};
  for (const SessionRecord& session : sessions) {
    for (const LegRecord& saved : session.legs) all.push_back(saved.descriptor);
  }
  for (const QueryGroup& group : queries) all.push_back(group.descriptor);
  std::erase(all, -1);
  for (const control::ClientRecord& client : control.clients) all.push_back(client.descriptor);
  for (const auto& [name, descriptor] : listeners) all.push_back(descriptor);
  all.insert(all.end(), tcp.listeners.begin(), tcp.listeners.end());
  for (const tcp::ConnectionRecord& connection : tcp.connections) {
    all.push_back(connection.descriptor);
    for (const tcp::HostRecord& host : connection.hosts) all.push_back(host.descriptor);
  }
  return all;
}

}  // namespace mesagate
