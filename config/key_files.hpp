// The files that hold secret keys, which a config names by their paths.
#pragma once

#include <functional>

#include "config/config.hpp"
#include "crypto/key_text.hpp"

namespace mesagate::config {

/// Gives the key that a `key_file` or an `identity_file` names, or throws ParseError.
using KeySource = std::function<Key(const std::string& path, KeyKind kind)>;

/// Reads key files, whose paths are relative to the config file's folder.
KeySource keys_beside(const std::string& config_file);

/// A warning for each of the config's key files that every user of the machine may read.
std::vector<std::string> exposed_key_files(const Config& config);

}  // namespace mesagate::config
