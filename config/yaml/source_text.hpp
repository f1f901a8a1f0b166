// Turns the bytes of a file, as any editor saved them, into UTF-8 text with plain line ends.
#pragma once

#include <cstdio>

#include "config/yaml/problems.hpp"

namespace mesagate::config {

inline constexpr std::size_t kMaxFileBytes = 4U << 20U;

/// Reads at most `limit` bytes. Throws std::system_error.
std::string read_file(const std::string& path, std::size_t limit);
std::string read_stream(std::FILE* stream, std::size_t limit);

/// The name of the encoding if it is UTF-16 or UTF-32, and otherwise null.
const char* wide_encoding_of(std::string_view bytes);

std::string decode(std::string bytes, Problems& problems);

/// The position of the byte at `offset`.
Position position_in(std::string_view text, std::size_t offset);

}  // namespace mesagate::config
