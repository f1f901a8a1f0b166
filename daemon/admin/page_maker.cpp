#include "daemon/admin/page_maker.hpp"

namespace mesagate {

PageMaker::PageMaker(std::string name, Make make, Deliver deliver)
    : process_(fork_service({.name = std::move(name)}, [this, page = std::move(make), hand_in = std::move(deliver)] {
        for (;;) hand_in(page(next_order()));
      })) {}

void PageMaker::order(HttpRequest request) {
  auto in = desk_.enter();
  in->order = std::move(request);
  in.notify(in->ordered);
}

HttpRequest PageMaker::next_order() {
  auto in = desk_.enter();
  while (!in->order) in.wait(in->ordered);
  return *std::exchange(in->order, std::nullopt);
}

}  // namespace mesagate
