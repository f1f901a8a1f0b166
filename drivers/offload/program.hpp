// The TC program, loaded into the kernel, and its table of flows. Only this module uses libbpf.
#pragma once

#include "drivers/offload/kernel.hpp"

namespace mesagate::offload {

/// Where a filter stands among those of a device's ingress.
struct FilterPlace {
  std::uint32_t device = 0;
  std::uint16_t priority = 0;
  std::uint32_t handle = 0;
};

class Program : public FlowTable {
 public:
  /// Throws std::system_error. It is ENOSYS in a build without libbpf.
  static std::shared_ptr<Program> load();

  [[nodiscard]] virtual int descriptor() const = 0;
  /// Gives the device a clsact qdisc, unless it has that or an ingress qdisc. Returns 0 or an errno.
  [[nodiscard]] virtual int add_qdisc(std::uint32_t device) const = 0;
  /// Takes the place of any filter that is there. Returns 0 or an errno, which is EINVAL if there is no such qdisc.
  [[nodiscard]] virtual int attach(const FilterPlace& place) const = 0;
};

}  // namespace mesagate::offload
