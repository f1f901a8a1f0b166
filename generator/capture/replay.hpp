// Reads the requests of a pcap or pcapng file with libpcap, one packet at a time, so the file may be of any size.
// The captured addresses only tell flows apart. They are not passed on, so nothing can be sent to them.
#pragma once

#include "generator/requests.hpp"

namespace mesagate::generator {

/// Throws ParseError if the file or the filter cannot be used.
std::unique_ptr<RequestSource> replay_capture(const Load& load, CaptureStats& stats);

}  // namespace mesagate::generator
