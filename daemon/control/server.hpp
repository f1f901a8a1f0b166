// Serves the control socket: one request and one answer for each connection. It runs on the main thread and never
// blocks, so no client can hold up another, or a signal. It bounds the size of a request, the number of clients, and
// the time that each may take to write and to read.
#pragma once

#include <list>
#include <memory>

#include "daemon/control/records.hpp"
#include "daemon/control/request.hpp"
#include "daemon/control/socket_file.hpp"
#include "monitor/clock.hpp"

namespace mesagate::control {

class Server {
 public:
  /// Returns the fields of the answer, or throws with the reason. It may call all functions here but serve().
  using Handler = std::function<Json(Request&)>;
  /// Takes a connection that begins with an HTTP request, of which nothing has been read.
  using HttpHandler = std::function<void(Descriptor)>;

  Server(Handler commands, HttpHandler pages, const Snapshot& inherited);

  /// Does all that can fail in moving to `path`. An empty path closes the socket. Dropping the result leaves the socket
  /// as it was. Throws std::runtime_error.
  [[nodiscard]] std::shared_ptr<SocketFile> prepare(const std::string& path) const;
  /// Clients that are connected stay.
  void commit(std::shared_ptr<SocketFile> listener) noexcept;

  /// Call serve() when this descriptor is readable, or when the deadline has come.
  [[nodiscard]] int descriptor() const { return poller_.get(); }
  [[nodiscard]] Clock::time_point deadline() const;
  /// Runs one command at most, so that signals get their turn in between.
  void serve();

  [[nodiscard]] Snapshot snapshot() const;
  /// Answers the client that asked the previous binary for the upgrade, if one did.
  void answer_upgrade(const Json& fields);

 private:
  struct Client {
    [[nodiscard]] bool has_request() const { return received.ends_with('\n'); }

    Descriptor socket;  // invalid once the client is done with
    Clock::time_point deadline{};
    std::string received{};
    std::string unsent{};
    bool awaits_answer = false;
    std::function<void(Descriptor)> stream{};
  };

  void watch(int descriptor, std::uint32_t events) const;
  Client& admit(Descriptor socket);
  Descriptor release(Client& client) const;
  bool accept();
  void advance(Client& client);
  void receive(Client& client);
  void run(Client& client);
  void answer(Client& client, Json fields);
  void send(Client& client);
  void turn_away(Client& client, const std::string& reason);

  Handler commands_;
  HttpHandler pages_;
  Descriptor poller_;
  std::shared_ptr<SocketFile> listener_;
  Clock::time_point accept_again_ = Clock::time_point::max();
  std::list<Client> clients_;  // the oldest first
};

}  // namespace mesagate::control
