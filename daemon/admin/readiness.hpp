// The page /readyz, which tells keepalived or Kubernetes whether to send traffic to this gateway.
#pragma once

#include "daemon/admin/http_request.hpp"
#include "daemon/reporter.hpp"

namespace mesagate {

/// Takes the parameter `network`.
HttpResponse readiness_page(Reporter& gateway, const HttpRequest& request);

}  // namespace mesagate
