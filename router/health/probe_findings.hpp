// What the probes of one host have met, whatever their kind.
#pragma once

#include <cstdint>
#include <string>

namespace mesagate {

struct ProbeFindings {
  bool answered = false;  // as expected
  bool wrong_answer = false;
  bool refused = false;           // by ICMP, or by a TCP reset
  std::uint32_t unreachable = 0;  // how many probes could not reach the machine; ICMP says so seconds late
  /// What was wrong, as a clause for the log, if there is more to say than the above. It never has the host's own text.
  std::string detail{};
};

}  // namespace mesagate
