// What each priority class means to the kernel, as far as this process is allowed.
#pragma once

#include "log/log.hpp"
#include "packet/ids.hpp"

namespace mesagate {

class Scheduling {
 public:
  /// Finds out what is permitted, and warns if `realtime` is not.
  Scheduling(bool realtime, Log& log);

  [[nodiscard]] Priority of(TrafficClass traffic_class) const {
    return priorities_.at(static_cast<std::size_t>(traffic_class));
  }
  /// For a reader that may meet any class. Time-shared, it gains more from full batches than from pre-empting.
  [[nodiscard]] Priority of_any_class() const {
    return of(of(TrafficClass::high).is_realtime() ? TrafficClass::high : TrafficClass::normal);
  }
  /// TCP loses nothing by waiting, so it gives way as the lowest class does.
  [[nodiscard]] Priority of_tcp() const { return of(TrafficClass::low); }

 private:
  std::array<Priority, kClasses> priorities_;
};

}  // namespace mesagate
