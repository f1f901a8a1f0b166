// The pages of the admin endpoint.
#pragma once

#include "daemon/admin/http_server.hpp"
#include "daemon/reporter.hpp"

namespace mesagate {

PageKind page_kind(const HttpRequest& request);
HttpResponse admin_page(Reporter& gateway, const HttpRequest& request);

}  // namespace mesagate
