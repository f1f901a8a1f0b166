// The spellings of enumerated values, for reading and for printing. The first spelling of a value is the one printed.
#pragma once

#include "config/yaml/fields.hpp"

namespace mesagate::config {

inline constexpr auto kBooleans = std::to_array<Word<bool>>(
    {{"true", true}, {"false", false}, {"yes", true}, {"no", false}, {"on", true}, {"off", false}});
inline constexpr auto kLogLevels = std::to_array<Word<LogLevel>>({{"debug", LogLevel::debug},
                                                                  {"info", LogLevel::info},
                                                                  {"warn", LogLevel::warn},
                                                                  {"warning", LogLevel::warn},
                                                                  {"error", LogLevel::error}});
inline constexpr auto kLogFormats =
    std::to_array<Word<LogFormat>>({{"text", LogFormat::text}, {"json", LogFormat::json}});
inline constexpr auto kInterfaceTypes = std::to_array<Word<InterfaceType>>(
    {{"udp", InterfaceType::udp}, {"line", InterfaceType::line}, {"lan", InterfaceType::lan}});
inline constexpr auto kBalances = std::to_array<Word<Balance>>({{"round-robin", Balance::round_robin},
                                                                {"least-sessions", Balance::least_sessions},
                                                                {"hash", Balance::hash},
                                                                {"per-datagram", Balance::per_datagram},
                                                                {"quic", Balance::quic}});
inline constexpr auto kClientAddresses =
    std::to_array<Word<ClientAddress>>({{"none", ClientAddress::none},
                                        {"proxy-v2", ClientAddress::proxy_v2},
                                        {"proxy-v2-first", ClientAddress::proxy_v2_first},
                                        {"transparent", ClientAddress::transparent}});
inline constexpr auto kPriorities = std::to_array<Word<TrafficClass>>(
    {{"high", TrafficClass::high}, {"normal", TrafficClass::normal}, {"low", TrafficClass::low}});
inline constexpr auto kReplyFrom =
    std::to_array<Word<ReplyFrom>>({{"first", ReplyFrom::first}, {"all", ReplyFrom::all}});
inline constexpr auto kProtocols =
    std::to_array<Word<RouteProtocol>>({{"any", RouteProtocol::any}, {"dns", RouteProtocol::dns}});
inline constexpr auto kProtections = std::to_array<Word<Protection>>({{"none", Protection::none},
                                                                      {"repair", Protection::repair},
                                                                      {"duplicate", Protection::duplicate},
                                                                      {"retransmit", Protection::retransmit}});

}  // namespace mesagate::config
