// Opens, moves and closes the admin endpoint as the config changes. A change takes two steps, so that it can be part
// of a reload that is all or nothing.
#pragma once

#include "config/config.hpp"
#include "daemon/admin/http_server.hpp"

namespace mesagate {

class AdminEndpoint {
 public:
  /// Dropping it without a commit leaves the endpoint as it was.
  struct Change {
    std::optional<Address> address;
    std::unique_ptr<HttpServer> server;  // null if the address stays, or if there is none
  };

  explicit AdminEndpoint(HttpServer::Handler pages) : pages_(std::move(pages)) {}

  /// Does all that can fail: a new address gets its socket and its threads, but is not served yet. `inherited` is the
  /// socket from before an upgrade, if it is valid. Throws ListenError.
  [[nodiscard]] Change prepare(const config::Config& config, Descriptor inherited) const;
  void commit(Change change) noexcept;

  /// The listening socket, or -1 if the endpoint is off.
  [[nodiscard]] int descriptor() const { return server_ ? server_->descriptor() : -1; }

 private:
  HttpServer::Handler pages_;
  std::optional<Address> address_;
  std::unique_ptr<HttpServer> server_;
};

}  // namespace mesagate
