// Just enough HTTP for a read-only endpoint: one GET or HEAD for each connection. It bounds the size of a request, the
// life of a connection, the number of connections and the bytes of unread answers, so no client can cost more.
//
// One process serves all connections, and makes the pages that cost nothing. Each slower kind of page has a process of
// its own. Equal requests that wait together get one answer.
#pragma once

#include <functional>
#include <memory>

#include "base/descriptor.hpp"
#include "daemon/admin/http_request.hpp"

namespace mesagate {

enum class PageKind : std::uint8_t {
  instant,
  report,  ///< its cost grows with the config or with the sessions
  trace,   ///< it waits for other gateways
};

class HttpServer {
 public:
  /// It is called from several processes, but for one page of each PageKind at a time.
  using Handler = std::function<HttpResponse(const HttpRequest&)>;
  using Classifier = PageKind (*)(const HttpRequest&);

  /// Takes a TCP socket that listens, if it is valid, and starts the processes. Throws std::system_error if it cannot.
  HttpServer(Descriptor listener, Handler handler, Classifier kind_of);
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;
  ~HttpServer();

  /// Until this is called, clients wait.
  void serve() noexcept;
  /// Serves a stream socket that was accepted elsewhere.
  void adopt(Descriptor connection);
  [[nodiscard]] int descriptor() const;

 private:
  class Service;
  std::unique_ptr<Service> service_;
};

}  // namespace mesagate
