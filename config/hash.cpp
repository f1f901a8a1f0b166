#include "config/hash.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sodium.h>

#include "base/wire.hpp"
#include "config/print.hpp"

namespace mesagate::config {

std::string hash_of(const Config& config) {
  const std::string text = print_exactly(config);
  const Bytes bytes = bytes_of(text);
  std::array<std::uint8_t, 16> digest{};
  ::crypto_generichash(digest.data(), digest.size(), bytes.data(), bytes.size(), nullptr, 0);
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

}  // namespace mesagate::config
