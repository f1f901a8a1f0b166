#include "config/key_files.hpp"

#include <unistd.h>

#include <filesystem>
#include <set>

#include "config/files.hpp"
#include "config/yaml/source_text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxKeyFileBytes = 4096;

std::string advice_for(std::error_code error, KeyKind kind, const std::string& path) {
  if (error == std::errc::permission_denied)
    return fmt::format("; to let this user read it, run 'chgrp {0} {1} && chmod g+r {1}' as root", ::getegid(), path);
  if (error != std::errc::no_such_file_or_directory) return "";
  return kind == KeyKind::shared ? "; 'mesagate keygen' prints a key for all gateways of the link"
                                 : "; 'mesagate keygen --identity' prints a private key for this gateway";
}

}  // namespace

KeySource keys_beside(const std::string& config_file) {
  return [config_file](const std::string& relative, KeyKind kind) {
    const std::string path = path_beside(config_file, relative);
    try {
      return parse_key(read_file(path, kMaxKeyFileBytes), kind, path);
    } catch (const std::system_error& error) {
      throw ParseError("cannot read {}: {}{}", path, error.code().message(), advice_for(error.code(), kind, path));
    }
  };
}

// The group may read, because that is how the packaged service gets at a file that belongs to root.
std::vector<std::string> exposed_key_files(const Config& config) {
  using std::filesystem::perms;
  std::set<std::string> paths;
  for (const Interface& interface : config.interfaces) {
    for (const KeyFile& file : interface.secret_files()) paths.insert(path_beside(config.file, file.path));
  }
  std::vector<std::string> warnings;
  for (const std::string& path : paths) {
    std::error_code error;
    const perms mode = std::filesystem::status(path, error).permissions();
    if (error || (mode & perms::others_read) == perms::none) continue;
    warnings.push_back(fmt::format(
        "{0} holds a secret key, but other users can read it; set its permissions with 'chmod o= {0}'", path));
  }
  return warnings;
}

}  // namespace mesagate::config
