// A list whose copies share their items. A route with several items in `from` becomes one route for each, and a long
// list of sources must not be stored as many times.
#pragma once

#include <memory>
#include <vector>

namespace mesagate::config {

template <class Item>
class SharedList {
 public:
  using value_type = Item;                                            // NOLINT(readability-identifier-naming)
  using const_iterator = typename std::vector<Item>::const_iterator;  // NOLINT(readability-identifier-naming)

  SharedList() = default;
  explicit SharedList(std::vector<Item> items) : items_(std::make_shared<const std::vector<Item>>(std::move(items))) {}

  [[nodiscard]] const std::vector<Item>& items() const {
    static const std::vector<Item> none;
    return items_ ? *items_ : none;
  }
  [[nodiscard]] const_iterator begin() const { return items().begin(); }
  [[nodiscard]] const_iterator end() const { return items().end(); }
  [[nodiscard]] const Item& front() const { return items().front(); }
  [[nodiscard]] std::size_t size() const { return items().size(); }
  [[nodiscard]] bool empty() const { return items().empty(); }

  friend bool operator==(const SharedList& one, const SharedList& other) { return one.items() == other.items(); }

 private:
  std::shared_ptr<const std::vector<Item>> items_;
};

}  // namespace mesagate::config
