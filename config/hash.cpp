#include "config/hash.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sodium.h>

#include "base/wire.hpp"
#include "config/print.hpp"
#include "config/source_files.hpp"

namespace mesagate::config {

std::string hash_of(const Config& config) {
  std::string text = print_exactly(config);
  for (const auto& [path, prefixes] : source_lists_of(config))
    text.append(std::to_string(prefixes->size())).append(text_of(prefixes->packed()));
  const Bytes bytes = bytes_of(text);
  std::array<std::uint8_t, 16> digest{};
  ::crypto_generichash(digest.data(), digest.size(), bytes.data(), bytes.size(), nullptr, 0);
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

}  // namespace mesagate::config
