#include "daemon/daemon.hpp"

#include <asio/io_context.hpp>
#include <asio/signal_set.hpp>
#include <csignal>

#include "config/load.hpp"
#include "daemon/admin.hpp"

namespace mesagate {
namespace {

constexpr std::array kSignals{SIGTERM, SIGINT, SIGHUP};

void mask_signals(int how) {
  sigset_t set;
  ::sigemptyset(&set);
  for (const int signal : kSignals) ::sigaddset(&set, signal);
  ::pthread_sigmask(how, &set, nullptr);
}

class Daemon {
 public:
  Daemon(config::Config config, bool reloadable) : file_(reloadable ? config.file : ""), gateway_(log_, config) {
    for (const int signal : kSignals) signals_.add(signal);
    log_.configure(config.log);
    const std::string summary = summarise(config);
    apply(std::move(config));
    log_.info("mesagate {} is ready: {}", MESAGATE_VERSION, summary);
  }

  void run() {
    for (int signal = next_signal(); signal == SIGHUP; signal = next_signal()) reload();
    gateway_.shut_down();
    const Books books = gateway_.status().packets;
    log_.info("stopped: {} received, {} copied, {} forwarded, {} dropped", books.received, books.copied,
              books.forwarded, books.all_dropped());
  }

 private:
  static std::string summarise(const config::Config& config) {
    if (config.routes.size() == 1)
      return fmt::format("forwarding {} to {}", config.routes[0].from, config.routes[0].to[0]);
    return fmt::format("{} routes on {} interfaces", config.routes.size(), config.interfaces.size());
  }

  // Signals come through only here. Every thread that we start thus inherits a mask that keeps them out.
  int next_signal() {
    int received = 0;
    signals_.async_wait([&](std::error_code /*error*/, int signal) { received = signal; });
    mask_signals(SIG_UNBLOCK);
    context_.restart();
    context_.run();
    mask_signals(SIG_BLOCK);
    return received;
  }

  void apply(config::Config config) {
    const std::optional<Address> admin_address = config.admin;
    std::unique_ptr<HttpServer> admin = admin_address && admin_address != admin_address_ ? open_admin(config) : nullptr;
    gateway_.apply(std::move(config));
    if (std::exchange(admin_address_, admin_address) != admin_address) admin_ = std::move(admin);
  }

  std::unique_ptr<HttpServer> open_admin(const config::Config& config) {
    try {
      return std::make_unique<HttpServer>(*config.admin,
                                          [this](const HttpRequest& request) { return admin_page(gateway_, request); });
    } catch (const std::system_error& error) {
      throw ListenError(config::locate(config.file, config.admin_position,
                                       fmt::format("cannot open the admin endpoint on TCP {}: {}",
                                                   config.admin->to_string(), error.code().message())));
    }
  }

  void reload() {
    if (file_.empty()) {
      log_.warn("SIGHUP is ignored, because 'mesagate forward' has no file to reload");
      return;
    }
    const bool done = try_reload();
    if (!done) log_.error("reload failed; the running config stays in force");
    gateway_.count_reload(done);
  }

  bool try_reload() {
    try {
      config::Config config = config::load_file(file_);
      const std::string summary = summarise(config);
      apply(std::move(config));
      log_.info("reloaded {}: {}", file_, summary);
      return true;
    } catch (const config::Error& error) {
      for (const std::string& line : error.lines()) log_.error("{}", line);
    } catch (const std::runtime_error& error) {
      log_.error("{}", error.what());
    }
    return false;
  }

  std::string file_;
  asio::io_context context_{1};
  asio::signal_set signals_{context_};
  Log log_;
  Gateway gateway_;
  std::optional<Address> admin_address_;
  std::unique_ptr<HttpServer> admin_;
};

}  // namespace

void hold_signals() {
  mask_signals(SIG_BLOCK);
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));  // a closed log pipe must not end the daemon
}

void run_daemon(config::Config config, bool reloadable) { Daemon(std::move(config), reloadable).run(); }

}  // namespace mesagate
