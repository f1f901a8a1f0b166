// The router: a monitor with the routing table, which lanes enter once for each batch, and the housekeeping process
// that keeps the table fresh. Housekeeping works in a monitor of its own, which packets never need, and enters the
// table's only to swap results in.
#pragma once

#include "router/names.hpp"
#include "router/table.hpp"

namespace mesagate {

class Router {
 public:
  explicit Router(Log& log, LookUp look_up = look_up_in_system);

  Monitor<Table>& table() { return table_; }

  /// Resolves the config's new host names, waiting until the deadline at most, so that no flow finds them unknown.
  void look_ahead(const config::Config& config, Clock::time_point deadline);
  void install(std::shared_ptr<const config::Config> config, const DriverMap& drivers);

 private:
  struct Chores {
    explicit Chores(Log& log) : names(log) {}

    std::shared_ptr<const config::Config> config = std::make_shared<config::Config>();
    Names names;
    Condition names_tried;
  };

  void keep_house();
  void refresh_names(Chores& chores, Clock::time_point now);

  Monitor<Table> table_{"router"};
  Monitor<Chores> chores_;
  NakedCondition work_;
  Resolver resolver_;
  Process<> housekeeping_;
};

}  // namespace mesagate
