// The spellings of enumerated values, for reading and for printing.
#pragma once

#include "config/fields.hpp"

namespace mesagate::config {

inline constexpr auto kLogLevels = std::to_array<Word<LogLevel>>({{"debug", LogLevel::debug},
                                                                  {"info", LogLevel::info},
                                                                  {"warn", LogLevel::warn},
                                                                  {"warning", LogLevel::warn},
                                                                  {"error", LogLevel::error}});
inline constexpr auto kLogFormats =
    std::to_array<Word<LogFormat>>({{"text", LogFormat::text}, {"json", LogFormat::json}});
inline constexpr auto kInterfaceTypes = std::to_array<Word<InterfaceType>>({{"udp", InterfaceType::udp}});

}  // namespace mesagate::config
