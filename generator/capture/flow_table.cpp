#include "generator/capture/flow_table.hpp"

namespace mesagate::generator {

FlowTable::Found FlowTable::find_or_add(const Address& source, const Address& destination) {
  const auto [place, is_new] = places_.try_emplace({source, destination});
  if (is_new) {
    if (by_last_use_.size() < capacity_) {
      by_last_use_.emplace_front(Key(), static_cast<std::uint32_t>(by_last_use_.size()));
    } else {
      places_.erase(by_last_use_.front().first);
    }
    by_last_use_.front().first = place->first;
    place->second = by_last_use_.begin();
  }
  by_last_use_.splice(by_last_use_.end(), by_last_use_, place->second);
  return {place->second->second, is_new};
}

}  // namespace mesagate::generator
