#include "daemon/admin.hpp"

namespace mesagate {

HttpResponse admin_page(Gateway& gateway, const HttpRequest& request) {
  if (request.path == "/status") return {.content_type = "application/json", .body = to_json(gateway.status())};
  return {.status = 404, .body = "the page is /status\n"};
}

}  // namespace mesagate
