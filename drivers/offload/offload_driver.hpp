// Keeps the TC program on the devices that `offload` names, and tells the lanes what they may offload.
// It is for the main thread. Nothing here fails: what is missing gets one warning, and the sockets carry on.
#pragma once

#include "drivers/offload/network_stack.hpp"
#include "drivers/offload/tc_filters.hpp"
#include "log/log.hpp"

namespace mesagate::offload {

class OffloadDriver {
 public:
  /// Removes what a gateway that was killed has left behind.
  explicit OffloadDriver(Log& log);

  /// Call whenever the config, a device, its filters or an address has changed. `machine` brings the listeners
  /// and the addresses.
  Setup follow(const std::vector<std::string>& devices, Machine machine);
  /// Has the next follow() replace the qdiscs that have been deleted.
  void restore_qdiscs() { restores_qdiscs_ = true; }

 private:
  bool load_program();
  void attach(const std::string& name, Machine& machine);
  /// Warns, unless the last follow() had the same problem.
  void warn_once(const std::string& problem);

  Log& log_;
  std::shared_ptr<Program> program_;  // once it is loaded, it stays
  std::optional<TcFilters> filters_;
  bool restores_qdiscs_ = false;
  bool has_conntrack_ = false;
  bool has_ipsec_ = false;
  std::set<std::string> problems_;
  std::set<std::string> earlier_problems_;
};

}  // namespace mesagate::offload
