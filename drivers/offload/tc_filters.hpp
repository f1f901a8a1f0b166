// The TC filters by which the program sees the packets of devices.
//
// They are classic filters with a late priority, so that the machine's own filters see each packet first. A tcx link
// would run before all of those, and before any tcx program that is attached later. But a filter outlives a daemon that
// is killed, and several gateways may share a device. So each gateway holds a number for as long as it lives, and its
// filters bear that number. A filter whose number nobody holds is stale.
#pragma once

#include "base/descriptor.hpp"
#include "drivers/offload/program.hpp"

namespace mesagate::offload {

class TcFilters {
 public:
  /// Takes a number. Throws std::system_error.
  explicit TcFilters(std::shared_ptr<const Program> program);
  TcFilters(const TcFilters&) = delete;
  TcFilters& operator=(const TcFilters&) = delete;
  ~TcFilters() { keep_only({}); }

  static constexpr int kQdiscDeleted = -1;

  /// Does nothing if the device has our filter. Returns 0, an errno or kQdiscDeleted. Whoever deletes the qdisc is
  /// likely to add one of their own next, which would fail if ours were back, so that is restored only on request.
  [[nodiscard]] int attach(std::uint32_t device, bool restores_qdisc);
  void keep_only(const std::set<std::uint32_t>& devices);

 private:
  std::shared_ptr<const Program> program_;
  std::uint32_t handle_ = 0;
  Descriptor claim_;
  std::set<std::uint32_t> devices_;
};

/// Removes the filters of gateways that have died, from every device. Returns how many.
std::size_t remove_stale_filters();

}  // namespace mesagate::offload
