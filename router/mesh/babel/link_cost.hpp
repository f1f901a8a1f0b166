// The cost of the link to one neighbour. A link that measures itself tells us its cost, and any other needs hellos.
#pragma once

#include "router/mesh/v1/hello_exchange.hpp"

namespace mesagate::babel {

struct LinkCost {
  [[nodiscard]] Metric cost() const { return hellos ? hellos->cost() : measured; }
  [[nodiscard]] bool is_heard() const { return hellos ? hellos->is_heard() : measured != kInfinity; }

  /// Our interval towards the neighbour, which also paces the updates.
  Duration hello;
  Metric measured = kInfinity;
  /// Unset once the link has told its cost.
  std::optional<HelloExchange> hellos{hello};
};

}  // namespace mesagate::babel
