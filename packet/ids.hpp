// The identifiers that cross folder boundaries. None is ever reused while the daemon runs, and 0 means none.
#pragma once

#include <cstdint>

namespace mesagate {

enum class DriverId : std::uint32_t {};
/// A session's own socket to one host.
enum class ChannelId : std::uint64_t {};
/// A session, as its channels know it.
enum class FlowId : std::uint64_t {};

}  // namespace mesagate
