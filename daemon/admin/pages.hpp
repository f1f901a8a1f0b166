// The pages of the admin endpoint.
#pragma once

#include "daemon/admin/http_server.hpp"
#include "daemon/gateway.hpp"

namespace mesagate {

PageKind page_kind(const HttpRequest& request);
HttpResponse admin_page(Gateway& gateway, const HttpRequest& request);

}  // namespace mesagate
