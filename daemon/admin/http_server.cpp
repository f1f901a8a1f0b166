#include "daemon/admin/http_server.hpp"

#include <fmt/format.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/post.hpp>
#include <asio/read_until.hpp>
#include <asio/steady_timer.hpp>
#include <asio/write.hpp>
#include <set>

#include "monitor/monitor.hpp"
#include "monitor/process.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;
using Tcp = asio::ip::tcp;

constexpr std::size_t kMaxRequestBytes = 8192;
constexpr std::size_t kMaxConnections = 16;
constexpr std::size_t kMaxUnreadBytes = 32U << 20U;  // of all answers together
constexpr unsigned kMaxUnsentBytes = 128U << 10U;    // in the kernel, for each connection
constexpr auto kConnectionLife = 10s;

std::string_view reason_phrase(int status) {
  switch (status) {
    case 200: return "OK";
    case 400: return "Bad Request";
    case 403: return "Forbidden";
    case 404: return "Not Found";
    case 405: return "Method Not Allowed";
    case 431: return "Request Header Fields Too Large";
    default: return "Service Unavailable";
  }
}

using Answer = std::shared_ptr<const HttpResponse>;

class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Tcp::socket socket, const Ip& local)
      : socket_(std::move(socket)), local_(local), deadline_(socket_.get_executor(), kConnectionLife) {
    // Otherwise the kernel takes megabytes for a client that does not read, and keeps them after the connection's end.
    ::setsockopt(socket_.native_handle(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &kMaxUnsentBytes, sizeof kMaxUnsentBytes);
  }

  /// Calls `asked` once a valid request has come. The wait for the deadline keeps the connection alive until it ends.
  void start(std::function<void(Connection&)> asked) {
    deadline_.async_wait([self = shared_from_this()](std::error_code /*error*/) { self->cut_off(); });
    asio::async_read_until(
        socket_, asio::dynamic_buffer(text_, kMaxRequestBytes), "\r\n\r\n",
        [self = shared_from_this(), then = std::move(asked)](std::error_code error, std::size_t /*size*/) {
          if (self->take_request(error)) then(*self);
        });
  }

  void respond(HttpResponse response) { respond(std::make_shared<const HttpResponse>(std::move(response))); }

  void respond(const Answer& answer) {
    if (!is_open()) return;
    request_.reset();
    answer_ = answer;
    const std::string_view body = text_.starts_with("HEAD ") ? std::string_view() : answer->body;
    text_ = fmt::format(
        "HTTP/1.1 {} {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n"
        "Content-Security-Policy: default-src 'self'; img-src data:; frame-ancestors 'none'\r\n"
        "X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
        answer->status, reason_phrase(answer->status), answer->content_type, answer->body.size());
    asio::async_write(socket_, std::array<asio::const_buffer, 2>{asio::buffer(text_), asio::buffer(body)},
                      [self = shared_from_this()](std::error_code /*error*/, std::size_t /*size*/) { self->close(); });
  }

  /// Ends the connection, and has the kernel discard what it has not sent.
  void cut_off() {
    std::error_code ignored;
    if (answer_) socket_.set_option(Tcp::socket::linger(true, 0), ignored);
    close();
  }

  [[nodiscard]] bool is_open() const { return socket_.is_open(); }
  /// It is set from the request's arrival until its answer.
  [[nodiscard]] const std::optional<HttpRequest>& request() const { return request_; }
  [[nodiscard]] const Answer& answer() const { return answer_; }

 private:
  bool take_request(std::error_code error) {
    if (error == asio::error::not_found) {
      respond({.status = 431, .body = "request too large\n"});
    } else if (error) {
      close();
    } else if (auto parsed = parse_request(text_); auto* request = std::get_if<HttpRequest>(&parsed)) {
      request->local = local_;
      request_ = std::move(*request);
    } else {
      respond(std::get<HttpResponse>(std::move(parsed)));
    }
    return is_open() && request_.has_value();
  }

  void close() {
    std::error_code ignored;
    socket_.close(ignored);
    deadline_.cancel();
  }

  Tcp::socket socket_;
  Ip local_;  // read at once, because the socket may be closed by the time that its request is answered
  asio::steady_timer deadline_;
  std::string text_;  // the request, then the head of the response
  std::optional<HttpRequest> request_;
  Answer answer_;
};

using Connections = std::vector<std::shared_ptr<Connection>>;

}  // namespace

class HttpServer::Service {
 public:
  Service(Descriptor listener, Handler handler, Classifier kind_of) : handler_(std::move(handler)), kind_of_(kind_of) {
    if (listener.valid())
      acceptor_.assign(local_address_of(listener.get()).ip.is_v4() ? Tcp::v4() : Tcp::v6(), listener.get());
    descriptor_ = listener.release();
    process_ = fork_service({.name = "admin"}, [this] {
      may_serve_.wait();
      if (acceptor_.is_open()) accept();
      const auto keep_running = asio::make_work_guard(context_);
      context_.run();
    });
  }
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service() { context_.stop(); }

  void serve() noexcept { may_serve_.notify(); }
  [[nodiscard]] int descriptor() const { return descriptor_; }

  // Asio reads and writes every stream socket alike, whatever family it is told.
  void adopt(Descriptor connection) {
    asio::post(context_, [this, adopted = std::move(connection)]() mutable {
      Tcp::socket socket(context_);
      std::error_code error;
      socket.assign(Tcp::v4(), adopted.get(), error);
      if (error) return;
      adopted.release();
      admit(std::make_shared<Connection>(std::move(socket), Ip()));
    });
  }

 private:
  /// A process that makes one page at a time, so that the server's own process never waits for a slow one.
  struct SlowPages {
    SlowPages(Service& service, PageKind of_kind, std::string name)
        : kind(of_kind), process(fork_service({.name = std::move(name)}, [this, &service] {
            for (;;) {
              const Answer answer = std::make_shared<const HttpResponse>(service.make_page(next_order()));
              asio::post(service.context_, [this, &service, answer] { service.deliver(*this, answer); });
            }
          })) {}

    /// The page of the last order must have been delivered.
    void order(HttpRequest request) {
      auto in = desk.enter();
      in->order = std::move(request);
      in.notify(in->ordered);
    }

    HttpRequest next_order() {
      auto in = desk.enter();
      while (!in->order) in.wait(in->ordered);
      return *std::exchange(in->order, std::nullopt);
    }

    struct Desk {
      std::optional<HttpRequest> order;
      Condition ordered;
    };

    PageKind kind;
    Connections readers;  // of the page that is being made; only the server's process uses them
    Monitor<Desk> desk{"page order"};
    Process<> process;
  };

  // NOLINTBEGIN(misc-no-recursion): each call only starts a wait
  void accept() {
    acceptor_.async_accept([this](std::error_code error, Tcp::socket socket) {
      if (!error) {
        const Ip local = local_address_of(socket.native_handle()).ip;
        admit(std::make_shared<Connection>(std::move(socket), local));
        return accept();
      }
      pause_.expires_after(100ms);  // out of descriptors, accepting again at once would spin
      pause_.async_wait([this](std::error_code /*error*/) { accept(); });
    });
  }

  // NOLINTEND(misc-no-recursion)

  /// The open connections, the oldest first.
  Connections open_connections() {
    Connections open;
    for (const auto& weak : connections_) {
      if (auto one = weak.lock(); one && one->is_open()) open.push_back(std::move(one));
    }
    return open;
  }

  // The oldest connection makes room, so clients that dawdle cannot lock the others out.
  void admit(const std::shared_ptr<Connection>& connection) {
    const Connections open = open_connections();
    if (open.size() >= kMaxConnections) open.front()->cut_off();
    connections_.assign(open.begin(), open.end());
    connections_.push_back(connection);
    connection->start([this](Connection& asking) { handle(asking); });
  }

  void handle(Connection& connection) {
    const PageKind kind = kind_of_(*connection.request());
    if (kind == PageKind::instant) return connection.respond(make_page(*connection.request()));
    order_next(kind == PageKind::report ? reports_ : traces_);
  }

  [[nodiscard]] HttpResponse make_page(const HttpRequest& request) const try {
    return handler_(request);
  } catch (const std::bad_alloc&) {
    return {.status = 503, .body = "there is not enough memory for this page\n"};
  }

  // A request that comes later waits for the next page, so no answer is older than its request.
  void order_next(SlowPages& pages) {
    if (!pages.readers.empty()) return;
    std::optional<HttpRequest> next;
    for (const auto& connection : open_connections()) {
      const auto& request = connection->request();
      if (!next && request && kind_of_(*request) == pages.kind) next = request;
      if (next && request == next) pages.readers.push_back(connection);
    }
    if (next) pages.order(std::move(*next));
  }

  void deliver(SlowPages& pages, const Answer& answer) {
    make_room_for(answer->body.size());
    for (const auto& reader : std::exchange(pages.readers, {})) reader->respond(answer);
    order_next(pages);
  }

  // The newest connections keep their answers. One that alone exceeds the bound is still sent.
  void make_room_for(std::size_t bytes) {
    if (bytes <= kMaxUnsentBytes) return;  // the kernel takes it at once
    std::set<Answer> counted;
    Connections newest_first = open_connections();
    std::reverse(newest_first.begin(), newest_first.end());
    for (const auto& one : newest_first) {
      const Answer& unread = one->answer();
      if (!unread) continue;
      if (counted.insert(unread).second) bytes += unread->body.size();
      if (bytes > kMaxUnreadBytes) one->cut_off();
    }
  }

  Handler handler_;
  Classifier kind_of_;
  asio::io_context context_{1};
  Tcp::acceptor acceptor_{context_};
  int descriptor_ = -1;
  asio::steady_timer pause_{context_};
  std::vector<std::weak_ptr<Connection>> connections_;
  SlowPages reports_{*this, PageKind::report, "admin reports"};
  SlowPages traces_{*this, PageKind::trace, "admin traces"};
  NakedCondition may_serve_;
  Process<> process_;
};

HttpServer::HttpServer(Descriptor listener, Handler handler, Classifier kind_of)
    : service_(std::make_unique<Service>(std::move(listener), std::move(handler), kind_of)) {}

void HttpServer::serve() noexcept { service_->serve(); }

void HttpServer::adopt(Descriptor connection) { service_->adopt(std::move(connection)); }

int HttpServer::descriptor() const { return service_->descriptor(); }

HttpServer::~HttpServer() = default;

}  // namespace mesagate
