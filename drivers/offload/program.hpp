// The TC program, loaded into the kernel, and its table of flows. Only this module uses libbpf.
#pragma once

#include "drivers/offload/kernel.hpp"

namespace mesagate::offload {

class Program : public FlowTable {
 public:
  /// Throws std::system_error. It is ENOSYS in a build without libbpf.
  static std::shared_ptr<Program> load();

  [[nodiscard]] virtual int descriptor() const = 0;
  /// Gives the device a clsact qdisc, unless it has that or an ingress qdisc. Returns 0 or an errno.
  [[nodiscard]] virtual int add_qdisc(std::uint32_t device) const = 0;
  /// Replaces any filter with this priority and handle. Returns 0 or an errno, which is EINVAL without such a qdisc.
  [[nodiscard]] virtual int attach(std::uint32_t device, std::uint16_t priority, std::uint32_t handle) const = 0;
};

}  // namespace mesagate::offload
