// Numbers the flows of a capture, so that each can be replayed from a socket of its own.
#pragma once

#include <list>
#include <map>

#include "base/address.hpp"

namespace mesagate::generator {

class FlowTable {
 public:
  /// When it is full, a new flow takes the number of the one that has been silent for longest.
  explicit FlowTable(std::size_t capacity) : capacity_(capacity) {}

  struct Found {
    std::uint32_t number;
    bool is_new;
  };
  Found find_or_add(const Address& source, const Address& destination);
  [[nodiscard]] bool contains(const Address& source, const Address& destination) const {
    return places_.contains({source, destination});
  }

 private:
  using Key = std::pair<Address, Address>;
  using Flows = std::list<std::pair<Key, std::uint32_t>>;

  std::size_t capacity_;
  Flows by_last_use_;
  std::map<Key, Flows::iterator> places_;
};

}  // namespace mesagate::generator
