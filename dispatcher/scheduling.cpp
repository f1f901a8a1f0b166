#include "dispatcher/scheduling.hpp"

namespace mesagate {
namespace {

constexpr int kRealtimeLevel = 10;
constexpr int kNiceStep = 10;  // about nine times the share of a contended CPU

bool is_permitted(Priority priority) {
  return fork([priority] { return !this_process::ref().set_priority(priority); }).join();
}

}  // namespace

// The normal and low classes are batch processes, which do not pre-empt each other on waking: a reader then finishes
// its round before the lane runs, and batches grow. The high class pre-empts them.
Scheduling::Scheduling(bool realtime, Log& log) {
  const Priority own = this_process::priority();
  if (own.policy == Priority::Policy::idle) {
    priorities_.fill(own);
    return;
  }
  const int nice = own.is_realtime() ? 0 : own.level;
  Priority high = Priority::normal(std::max(nice - kNiceStep, -20));
  if (!is_permitted(high)) high = Priority::normal(nice);
  if (realtime && is_permitted(Priority::realtime(kRealtimeLevel))) {
    high = Priority::realtime(kRealtimeLevel);
  } else if (realtime) {
    log.warn(
        "'realtime' is not permitted, so the high class is time-shared; SCHED_FIFO needs the capability "
        "CAP_SYS_NICE, or a real-time limit of {} (ulimit -r, or LimitRTPRIO= under systemd)",
        kRealtimeLevel);
  }
  priorities_ = {high, Priority::batch(nice), Priority::batch(std::min(nice + kNiceStep, 19))};
}

}  // namespace mesagate
