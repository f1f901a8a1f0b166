#include "daemon/capabilities.hpp"

#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <utility>

namespace mesagate {

void use_permitted_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  if (::syscall(SYS_capget, &header, sets.data()) != 0) return;
  bool changed = false;
  for (auto& set : sets) changed |= std::exchange(set.effective, set.permitted) != set.permitted;
  // A sandbox may forbid the call. If it fails, each feature says what it lacks.
  if (changed) ::syscall(SYS_capset, &header, sets.data());
}

}  // namespace mesagate
