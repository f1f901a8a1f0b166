#include "tcp/server.hpp"

#include <sched.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>

#include "tcp/connection_table.hpp"

namespace mesagate::tcp {
namespace {

DescriptorShare share_of(int descriptor_limit) {
  return {.most = static_cast<std::size_t>(descriptor_limit) / 4, .below = descriptor_limit};
}

// Many small steps, such as a flood of new clients, must give way to datagrams just as the large ones of a Stream do.
void run_callbacks(asio::io_context& io) {
  constexpr unsigned kCallbacksInOneTurn = 32;
  const auto keep_running = asio::make_work_guard(io);
  for (unsigned count = 1; io.run_one() != 0; ++count) {
    if (count % kCallbacksInOneTurn == 0) ::sched_yield();
  }
}

}  // namespace

struct Server::Loop {
  explicit Loop(Server& server)
      : context{io, server.settings_.router, server.settings_.log, server.events_,
                share_of(server.settings_.descriptor_limit)},
        connections(context, server.connections_),
        process(fork_service({.name = "tcp", .priority = server.settings_.priority}, [this] { run_callbacks(io); })) {}
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop() { io.stop(); }

  asio::io_context io{1};
  Context context;
  ConnectionTable connections;
  Process<> process;
};

struct Server::Pause::Gate {
  bool is_reached = false;
  bool is_open = false;
  Condition changed;
};

Server::Pause::Pause(Loop* loop) {
  if (loop == nullptr) return;
  const auto gate = std::make_shared<Monitor<Gate>>("tcp pause");
  resume_ = std::shared_ptr<void>(nullptr, [gate](void* /*nothing*/) {
    auto in = gate->enter();
    in->is_open = true;
    in.notify(in->changed);
  });
  asio::post(loop->io, [gate] {
    auto in = gate->enter();
    in->is_reached = true;
    in.notify(in->changed);
    while (!in->is_open) in.wait(in->changed);
  });
  auto in = gate->enter();
  while (!in->is_reached) in.wait(in->changed);
}

Server::Server(const Settings& settings, const Snapshot& inherited)
    : settings_(settings), inherited_(inherited.connections) {
  if (inherited == Snapshot{}) return;
  const auto made = std::make_shared<Loop>(*this);
  *loop_.enter() = made;
  for (const int descriptor : inherited.listeners) {
    const auto listener = make_listener(*made, Descriptor(descriptor));
    listeners_.emplace(listener->endpoint().address.port, listener);
  }
}

Server::~Server() { shut_down(); }

std::shared_ptr<Listener> Server::make_listener(Loop& loop, Descriptor socket) {
  return std::make_shared<Listener>(
      loop.context, std::move(socket), listener_descriptors_,
      [&loop](Descriptor client, const Flow& flow) { loop.connections.admit(std::move(client), flow); });
}

void Server::prepare(Change& change, const Service& service) {
  if (!change.loop_) change.loop_ = *loop_.enter();
  if (!change.loop_) change.loop_ = std::make_shared<Loop>(*this);
  for (unsigned number = service.ports.first; number <= service.ports.last; ++number) {
    const auto port = static_cast<std::uint16_t>(number);
    const Endpoint wanted{{service.ip, port}, service.ip.scope != 0 ? service.ip.scope : service.device};
    std::shared_ptr<Listener> listener;
    std::vector<int> neighbours;
    for (auto [running, end] = listeners_.equal_range(port); running != end; ++running) {
      if (running->second->endpoint().serves_as(wanted)) listener = running->second;
      neighbours.push_back(running->second->descriptor());
    }
    if (!listener && wanted.device == kMissingDevice) continue;  // the config is applied again when the device is back
    if (!listener) listener = make_listener(*change.loop_, listen_on(wanted, neighbours));
    change.listeners_.emplace_back(std::move(listener), service.driver);
  }
}

void Server::commit(const Change& change, std::uint32_t connection_limit, const std::function<void()>& install_routes) {
  if (change.loop_) *loop_.enter() = change.loop_;
  const std::size_t descriptors = share_of(settings_.descriptor_limit).most;
  connection_limit_ = static_cast<std::uint32_t>(std::min<std::size_t>(connection_limit, descriptors / 2));
  const Pause paused = pause();
  install_routes();
  if (loop() == nullptr) return;

  ConnectionTable& connections = loop()->connections;
  connections.set_limit(connection_limit);
  for (const ConnectionRecord& record : std::exchange(inherited_, {})) connections.restore(record);
  Listeners former = std::exchange(listeners_, {});
  for (const auto& [listener, driver] : change.listeners_) {
    listener->serve(driver);
    listeners_.emplace(listener->endpoint().address.port, listener);
  }
  for (auto& [port, listener] : former) {
    if (listener.use_count() != 1) continue;  // the new config has it too
    listener->drain([&](Descriptor client, Flow flow) {
      flow.driver = driver_of(Endpoint::of_socket(client.get()), flow.driver);
      connections.admit(std::move(client), flow);
    });
    listener.reset();  // at once, since a client that still comes to it is reset
  }
  connections.review([this](const Connection& connection) {
    return driver_of(Endpoint::of_socket(connection.client_descriptor()), connection.flow().driver);
  });
}

// A connection stays with its interface if it can, and otherwise goes to the one that has taken its port over.
DriverId Server::driver_of(const Endpoint& accepted, DriverId former) const {
  DriverId found{};
  for (auto [entry, end] = listeners_.equal_range(accepted.address.port); entry != end; ++entry) {
    const Listener& listener = *entry->second;
    if (listener.driver() == former) return former;
    if (listener.endpoint().covers(accepted)) found = listener.driver();
  }
  return found;
}

void Server::review() {
  const Pause paused = pause();
  if (loop() != nullptr) loop()->connections.review([](const Connection& one) { return one.flow().driver; });
}

std::size_t Server::apply_ban(const Prefix& clients) {
  const Pause paused = pause();
  return loop() != nullptr ? loop()->connections.apply_ban(clients) : 0;
}

std::size_t Server::close(const ClientFilter& clients) {
  const Pause paused = pause();
  return loop() != nullptr ? loop()->connections.close(clients) : 0;
}

Snapshot Server::snapshot(const Pause& /*paused*/) {
  Snapshot state;
  for (const auto& [port, listener] : listeners_) state.listeners.push_back(listener->descriptor());
  if (loop() != nullptr) state.connections = loop()->connections.record(SIZE_MAX, true);
  return state;
}

void Server::shut_down() {
  const Pause paused = pause();
  listeners_.clear();
  if (loop() != nullptr) loop()->connections.shut_down();
}

std::vector<ConnectionRecord> Server::list(std::size_t most, const std::optional<ClientFilter>& clients) {
  Loop* running = loop();
  if (running == nullptr) return {};
  const Pause paused(running);
  return running->connections.record(most, false, clients);
}

MostDropped Server::most_refused() {
  const Loop* running = loop();
  return running != nullptr ? running->context.refused.read(coarse_time()) : MostDropped();
}

}  // namespace mesagate::tcp
