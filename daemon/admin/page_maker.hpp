// A process that makes one page at a time, so that the server's own process never waits for a slow one.
#pragma once

#include <functional>

#include "daemon/admin/http_request.hpp"
#include "monitor/monitor.hpp"

namespace mesagate {

class PageMaker {
 public:
  using Make = std::function<HttpResponse(const HttpRequest&)>;
  using Deliver = std::function<void(HttpResponse)>;

  /// Both functions run in the new process. Throws std::system_error if that cannot start.
  PageMaker(std::string name, Make make, Deliver deliver);

  /// The page of the last order must have been delivered.
  void order(HttpRequest request);

 private:
  HttpRequest next_order();

  struct Desk {
    std::optional<HttpRequest> order;
    Condition ordered;
  };
  Monitor<Desk> desk_{"page order"};
  Process<> process_;
};

}  // namespace mesagate
