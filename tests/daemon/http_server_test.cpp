#include "daemon/admin/http_server.hpp"

#include <gmock/gmock.h>
#include <sys/socket.h>

#include "net/udp_socket.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

/// A page is its path and its number, followed by as many mebibytes as the parameter `size` asks for.
class HttpServing : public testing::Test {
 protected:
  HttpServing() { server_.serve(); }

  Descriptor ask(const std::string& target) {
    auto client = tcp_socket();
    const timeval patience{kPatience.count(), 0};
    ::setsockopt(client.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    sockaddr_in6 to{};
    const socklen_t length = local_address_of(server_.descriptor()).to_socket(to, false);
    EXPECT_EQ(::connect(client.get(), reinterpret_cast<const sockaddr*>(&to), length), 0);
    const std::string request = "GET " + target + " HTTP/1.0\r\n\r\n";
    EXPECT_EQ(::send(client.get(), request.data(), request.size(), MSG_NOSIGNAL), std::ssize(request));
    return client;
  }

  /// Returns once the answer has begun to arrive.
  Descriptor ask_and_never_read(const std::string& target) {
    Descriptor client = ask(target);
    char first = 0;
    EXPECT_EQ(::recv(client.get(), &first, 1, MSG_PEEK), 1);
    return client;
  }

  /// The body without its padding, or "cut off".
  static std::string page_from(const Descriptor& client) {
    std::string start;
    std::vector<char> buffer(1U << 20U);
    for (;;) {
      const ssize_t size = ::recv(client.get(), buffer.data(), buffer.size(), 0);
      if (size < 0) return "cut off";
      if (size == 0) break;
      if (start.size() < 1000) start.append(buffer.data(), static_cast<std::size_t>(size));
    }
    const std::size_t body = start.find("\r\n\r\n") + 4;
    return start.substr(body, start.find('.', body) - body);
  }

  /// While this holds, the pages that are not instant stay unfinished.
  void hold(bool held) {
    auto in = pages_.enter();
    in->held = held;
    in.broadcast(in->released);
  }

  void await_pages_begun(int count) {
    EXPECT_TRUE(eventually([&] { return pages_.enter()->begun == count; }));
  }

 private:
  static Descriptor tcp_socket() {
    return Descriptor::checked(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket");
  }

  static Descriptor listener() {
    auto socket = tcp_socket();
    sockaddr_in6 any_port{};
    const socklen_t length = Address{ip("127.0.0.1"), 0}.to_socket(any_port, false);
    EXPECT_EQ(::bind(socket.get(), reinterpret_cast<const sockaddr*>(&any_port), length), 0);
    EXPECT_EQ(::listen(socket.get(), SOMAXCONN), 0);
    return socket;
  }

  static PageKind kind_of(const HttpRequest& request) {
    if (request.path == "/instant") return PageKind::instant;
    return request.path == "/trace" ? PageKind::trace : PageKind::report;
  }

  HttpResponse page(const HttpRequest& request) {
    if (kind_of(request) == PageKind::instant) return {.body = "instant"};
    if (request.path == "/too-large") throw std::bad_alloc();
    auto in = pages_.enter();
    const int number = ++in->begun;
    while (in->held) in.wait(in->released);
    const std::string padding(std::stoul(request.parameter("size").value_or("0")) << 20U, '.');
    return {.body = request.path + " " + std::to_string(number) + padding};
  }

  struct Pages {
    int begun = 0;
    bool held = false;
    Condition released;
  };
  Monitor<Pages> pages_{"pages"};
  HttpServer server_{listener(), [this](const HttpRequest& request) { return page(request); }, kind_of};
};

TEST_F(HttpServing, NoKindOfPageWaitsForAnotherAndNoneDelaysTheEnd) {
  hold(true);
  const Descriptor trace = ask("/trace");
  const Descriptor report = ask("/report");
  await_pages_begun(2);
  EXPECT_EQ(page_from(ask("/instant")), "instant");
}

TEST_F(HttpServing, EqualRequestsThatWaitTogetherShareAPageThatIsBegunAfterThem) {
  hold(true);
  const Descriptor first = ask("/report");
  await_pages_begun(1);
  const std::array waiting{ask("/report"), ask("/other"), ask("/report")};
  EXPECT_EQ(page_from(ask("/instant")), "instant");  // so the requests before it have been read
  hold(false);
  EXPECT_EQ(page_from(first), "/report 1");
  EXPECT_EQ(page_from(waiting[0]), "/report 2");
  EXPECT_EQ(page_from(waiting[1]), "/other 3");
  EXPECT_EQ(page_from(waiting[2]), "/report 2");
}

TEST_F(HttpServing, TheOldestUnreadAnswerMakesRoom) {
  const std::array clients{ask_and_never_read("/a?size=12"), ask_and_never_read("/b?size=12"),
                           ask_and_never_read("/c?size=12")};
  EXPECT_EQ(page_from(clients[0]), "cut off");
  EXPECT_EQ(page_from(clients[1]), "/b 2");
  EXPECT_EQ(page_from(clients[2]), "/c 3");
}

TEST_F(HttpServing, AnAnswerAboveTheBoundIsStillSentAndASmallOneLeavesItAlone) {
  const Descriptor large = ask_and_never_read("/large?size=33");
  EXPECT_EQ(page_from(ask("/small")), "/small 2");
  EXPECT_EQ(page_from(large), "/large 1");
}

TEST_F(HttpServing, APageWithoutMemoryIsRefused) {
  EXPECT_THAT(page_from(ask("/too-large")), testing::HasSubstr("not enough memory"));
  EXPECT_EQ(page_from(ask("/report")), "/report 1");
}

}  // namespace
}  // namespace mesagate::test
