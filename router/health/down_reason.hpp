// Why a host is not up.
#pragma once

#include <cstdint>
#include <string_view>

namespace mesagate {

enum class DownReason : std::uint8_t {
  unknown,  // the verdict comes from a release that kept no reason
  refused,
  unreachable,
  no_answer,
  wrong_answer,
  no_route,
};

struct DownReasonText {
  std::string_view name;  // for the status
  std::string_view explanation;
};

constexpr DownReasonText wording_of(DownReason reason) {
  switch (reason) {
    case DownReason::refused: return {"refused", "its port is closed or filtered"};
    case DownReason::unreachable: return {"unreachable", "its machine cannot be reached"};
    case DownReason::no_answer: return {"no_answer", "it does not answer"};
    case DownReason::wrong_answer: return {"wrong_answer", "its answers are not what is expected"};
    case DownReason::no_route: return {"no_route", "this machine has no route to it, or the device has no carrier"};
    case DownReason::unknown: break;
  }
  return {"", "it was down before the upgrade"};
}

}  // namespace mesagate
