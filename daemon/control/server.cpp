#include "daemon/control/server.hpp"

#include <fmt/format.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

namespace mesagate::control {
namespace {

constexpr std::size_t kMaxClients = 64;
/// A client has this long to write its request, and as long again to read its answer.
constexpr std::chrono::seconds kClientTime{10};
constexpr std::chrono::milliseconds kAcceptPause{100};

}  // namespace

Server::Server(Handler commands, HttpHandler pages, const Snapshot& inherited)
    : commands_(std::move(commands)),
      pages_(std::move(pages)),
      poller_(Descriptor::checked(::epoll_create1(EPOLL_CLOEXEC), "cannot make an epoll descriptor")) {
  for (const ClientRecord& record : inherited.clients) {
    Client& client = admit(Descriptor(record.descriptor));
    client.received = record.received;
    client.unsent = record.unsent;
    client.awaits_answer = record.awaits_answer;
    if (!client.unsent.empty()) watch(record.descriptor, EPOLLOUT);
  }
  if (inherited.listener >= 0) commit(std::make_shared<SocketFile>(Descriptor(inherited.listener)));
}

std::shared_ptr<SocketFile> Server::prepare(const std::string& path) const {
  if (path.empty()) return nullptr;
  return listener_ && listener_->is_at(path) ? listener_ : std::make_shared<SocketFile>(path);
}

void Server::commit(std::shared_ptr<SocketFile> listener) noexcept {
  if (listener == listener_) return;
  if (listener_) {
    // Those who wait in the old socket's backlog would lose their connections with it.
    for (std::size_t count = clients_.size(); count < kMaxClients && accept();) ++count;
    watch(listener_->descriptor(), 0);
  }
  listener_ = std::move(listener);
  if (listener_) watch(listener_->descriptor(), EPOLLIN);
}

Clock::time_point Server::deadline() const {
  Clock::time_point first = accept_again_;
  for (const Client& client : clients_)
    first = std::min(first, client.has_request() ? Clock::time_point() : client.deadline);
  return first;
}

// New clients wait in the backlog while a request is due. So the only ones that ever have to make room are those that
// are slow to write or to read.
void Server::serve() {
  const auto is_gone = [](const Client& client) { return !client.socket.valid(); };
  const auto next_due = [this] { return std::ranges::find_if(clients_, &Client::has_request); };
  if (Clock::now() >= accept_again_) {
    accept_again_ = Clock::time_point::max();
    if (listener_) watch(listener_->descriptor(), EPOLLIN);
  }
  for (Client& client : clients_) advance(client);
  for (std::size_t count = 0; count < kMaxClients && next_due() == clients_.end() && accept(); ++count) {
    clients_.remove_if(is_gone);
    if (clients_.size() > kMaxClients) turn_away(clients_.front(), "too many clients are connected");
  }
  if (const auto due = next_due(); due != clients_.end()) run(*due);
  clients_.remove_if(is_gone);
}

Snapshot Server::snapshot() const {
  Snapshot state{.listener = listener_ ? listener_->descriptor() : -1};
  for (const Client& client : clients_) {
    if (client.socket.valid())
      state.clients.push_back({client.socket.get(), client.received, client.unsent, client.awaits_answer});
  }
  return state;
}

void Server::answer_upgrade(const Json& fields) {
  for (Client& client : clients_) {
    if (client.awaits_answer) answer(client, fields);
  }
}

// The poller only says that there is work. serve() then tries every client, since there are few.
void Server::watch(int descriptor, std::uint32_t events) const {
  ::epoll_ctl(poller_.get(), EPOLL_CTL_DEL, descriptor, nullptr);
  epoll_event event{.events = events, .data = {}};
  if (events != 0) ::epoll_ctl(poller_.get(), EPOLL_CTL_ADD, descriptor, &event);
}

Server::Client& Server::admit(Descriptor socket) {
  watch(socket.get(), EPOLLIN);
  return clients_.emplace_back(Client{.socket = std::move(socket), .deadline = Clock::now() + kClientTime});
}

Descriptor Server::release(Client& client) const {
  watch(client.socket.get(), 0);
  client.received.clear();
  return std::move(client.socket);
}

bool Server::accept() {
  if (!listener_) return false;
  Descriptor socket(::accept4(listener_->descriptor(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
  if (socket.valid()) {
    receive(admit(std::move(socket)));
    return true;
  }
  if (errno != EAGAIN) {  // out of descriptors, accepting again at once would spin
    watch(listener_->descriptor(), 0);
    accept_again_ = Clock::now() + kAcceptPause;
  }
  return false;
}

void Server::advance(Client& client) {
  if (!client.socket.valid() || client.has_request()) return;
  client.unsent.empty() ? receive(client) : send(client);
  if (client.socket.valid() && !client.has_request() && Clock::now() >= client.deadline)
    turn_away(client, fmt::format("no whole request came within {} s", kClientTime.count()));
}

void Server::receive(Client& client) {
  std::array<char, kMaxRequestBytes> buffer{};
  const int socket = client.socket.get();
  const ssize_t size = ::recv(socket, buffer.data(), buffer.size(), MSG_PEEK);
  if (size < 0 && errno == EAGAIN) return;
  if (size <= 0) return turn_away(client, "a request must end with a newline");
  if (client.received.empty() && buffer[0] == 'G') return pages_(release(client));  // it begins GET, and no JSON
  ::recv(socket, buffer.data(), static_cast<std::size_t>(size), 0);
  client.received.append(buffer.data(), static_cast<std::size_t>(size));
  if (const std::size_t end = client.received.find('\n'); end < kMaxRequestBytes) {
    client.received.resize(end + 1);
  } else if (client.received.size() >= kMaxRequestBytes) {
    turn_away(client, fmt::format("a request may have {} bytes at most", kMaxRequestBytes));
  }
}

void Server::run(Client& client) {
  client.awaits_answer = true;
  Json fields;
  try {
    Request request(std::exchange(client.received, {}));
    fields = commands_(request);
    client.stream = std::move(request.stream);
  } catch (const std::exception& error) {
    fields = failure({error.what()});
  }
  answer(client, std::move(fields));
}

void Server::answer(Client& client, Json fields) {
  client.awaits_answer = false;
  client.unsent = answer_line(std::move(fields));
  client.deadline = Clock::now() + kClientTime;
  watch(client.socket.get(), EPOLLOUT);
  send(client);
}

void Server::send(Client& client) {
  const ssize_t size = ::send(client.socket.get(), client.unsent.data(), client.unsent.size(), MSG_NOSIGNAL);
  if (size < 0) {
    if (errno != EAGAIN) release(client);
    return;
  }
  client.unsent.erase(0, static_cast<std::size_t>(size));
  if (!client.unsent.empty()) return;
  Descriptor socket = release(client);
  if (client.stream) client.stream(std::move(socket));
}

void Server::turn_away(Client& client, const std::string& reason) {
  if (client.unsent.empty()) answer(client, failure({reason}));
  release(client);
}

}  // namespace mesagate::control
