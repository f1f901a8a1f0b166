#include "daemon/daemon.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <thread>

#include "config/key_files.hpp"
#include "config/yaml/problems.hpp"
#include "daemon/admin/admin_endpoint.hpp"
#include "daemon/admin/pages.hpp"
#include "daemon/config_change.hpp"
#include "daemon/events.hpp"
#include "daemon/scope_exit.hpp"
#include "daemon/systemd_notifier.hpp"
#include "daemon/upgrade/transfer.hpp"
#include "daemon/upgrade/upgrade.hpp"
#include "router/mesh/trust/gateway_id.hpp"

namespace mesagate {
namespace {

std::string summarise(const config::Config& config) {
  if (config.routes.size() == 1) {
    return fmt::format("forwarding {} to {}", config.routes[0].from, fmt::join(config.routes[0].to, " and "));
  }
  return fmt::format("{} routes on {} interface{}", config.routes.size(), config.interfaces.size(),
                     config.interfaces.size() == 1 ? "" : "s");
}

// Otherwise a socket would get the number of a closed stream, and log lines would go out as datagrams.
void reserve_standard_streams() {
  for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; ++stream) {
    if (::fcntl(stream, F_GETFD) < 0) static_cast<void>(::open("/dev/null", O_RDWR));
  }
}

/// A new-handler under which only the main thread fails. The others wait until it has given its memory back.
void others_wait_for_memory() {
  if (::gettid() == ::getpid()) throw std::bad_alloc();
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

class Daemon {
 public:
  /// Forwards nothing until start() or resume().
  Daemon(const Invocation& invocation, const config::Config& config, const HandOver& inherited)
      : invocation_(invocation),
        new_binary_(invocation.arguments),
        events_(systemd_.watchdog_period()),
        log_(config.log),
        gateway_(log_, config, inherited) {
    // A sandbox may forbid this, and most configs work without it.
    attempt([this] { events_.watch_devices(); });
    gateway_.follow_addresses();
  }

  void start(config::Config config) {
    apply(std::move(config), start_gateway);
    log_.info("mesagate {} is ready: {}", MESAGATE_VERSION, summarise(*gateway_.config()));
  }

  /// Takes over in an upgrade: first with the config that was running, and then with the file as it is now.
  /// If the hand-over has an outline, `config` is that, and the running config is loaded while the sessions carry on.
  void resume(config::Config config, HandOver inherited) {
    Descriptor admin_socket(inherited.admin);
    const std::size_t sessions = inherited.sessions.size();
    if (!inherited.outline_text.empty()) {
      carry_on_with_outline(gateway_, std::move(config), inherited);
      config = inherited.running_config();
    }
    std::string().swap(inherited.config_text);  // it may be large
    const auto step = [&](Gateway& gateway, config::Config running) {
      resume_gateway(gateway, std::move(running), std::move(inherited));
    };
    apply(std::move(config), step, std::move(admin_socket));
    if (!invocation_.file.empty()) {
      const bool reloaded = try_reload();
      if (!reloaded) log_.error("the running config stays in force");
    }
    log_.info("upgraded to mesagate {}, which is ready with {} sessions", MESAGATE_VERSION, sessions);
    gateway_.count("upgrades.done");
  }

  void run() {
    report_ready();
    for (Event event = events_.next(); event != Event::stop; event = events_.next()) handle(event);
    systemd_.stopping();
    gateway_.shut_down();
    const PacketStats stats = reporter_.status().packets;
    log_.info("stopped: {} received, {} copied, {} forwarded, {} dropped", stats.received, stats.copied,
              stats.forwarded, stats.all_dropped());
  }

 private:
  void handle(Event event) {
    if (event == Event::watchdog) {
      gateway_.lanes.catch_up();  // it returns only if every lane is working
      systemd_.alive();
    } else if (event == Event::devices_changed) {
      attempt([this] { follow_machine(); });
    } else {
      systemd_.reloading();
      event == Event::reload ? reload() : upgrade();
      report_ready();
    }
  }

  // A device that is made anew has a new number. Applying the same config again binds to it.
  void follow_machine() {
    gateway_.follow_addresses();
    config::Config config = *gateway_.config();
    if (refresh_devices(config) || must_bind_again(gateway_.running().interfaces))
      apply(std::move(config), reload_gateway);
  }

  void report_ready() {
    if (const std::error_code error = systemd_.ready(summarise(*gateway_.config())))
      log_.warn("cannot send READY=1 to the service manager: {}", error.message());
  }

  // The admin socket is opened first and put to use last, so that a failure of either half changes nothing.
  void apply(config::Config config, const std::function<void(Gateway&, config::Config)>& change,
             Descriptor inherited_admin_socket = {}) {
    for (const std::string& warning : config::exposed_key_files(config)) log_.warn("{}", warning);
    for (const std::string& warning : std::exchange(config.warnings, {})) log_.warn("{}", warning);
    AdminEndpoint::Change admin = admin_.prepare(config, std::move(inherited_admin_socket));
    change(gateway_, std::move(config));
    admin_.commit(std::move(admin));
  }

  void reload() {
    if (invocation_.file.empty()) {
      log_.warn("SIGHUP is ignored, because this daemon was started with no file to reload");
      return;
    }
    const bool done = try_reload();
    if (done) log_.info("reloaded {}: {}", invocation_.file, summarise(*gateway_.config()));
    if (!done) log_.error("reload failed; the running config stays in force");
    done ? gateway_.count("reloads.done") : gateway_.count("reloads.failed");
  }

  bool try_reload() {
    return attempt([this] { apply(load(), reload_gateway); });
  }

  // Reading the file is what takes most memory, and it enters no monitor that a waiting thread could be in.
  [[nodiscard]] config::Config load() const {
    const ScopeExit restore([former = std::set_new_handler(others_wait_for_memory)] { std::set_new_handler(former); });
    return invocation_.load();
  }

  // An upgrade that succeeds never returns, so reaching the end means that it has failed.
  void upgrade() {
    attempt([this] {
      HandOver trial;
      trial.keep_config(*gateway_.config());
      // The check and the new binary's start may each take seconds, so each gets a whole watchdog period.
      systemd_.alive();
      new_binary_.check(trial, invocation_.file);
      systemd_.alive();
      log_.info("upgrading to {}", new_binary_.path());
      log_.flush();
      hand_over_gateway(gateway_, std::move(trial), [this](HandOver& state) {
        state.admin = admin_.descriptor();
        new_binary_.take_over(state);
      });
    });
    log_.error("upgrade failed; this binary carries on");
    gateway_.count("upgrades.failed");
  }

  /// Runs the action. If that throws, it logs the reason and returns false.
  bool attempt(const std::function<void()>& action) {
    try {
      action();
      return true;
    } catch (const config::Error& error) {
      for (const std::string& line : error.lines()) log_.error("{}", line);
    } catch (const std::bad_alloc&) {
      log_.error("there is not enough memory; raise the daemon's limit, or make the config smaller");
    } catch (const std::exception& error) {
      log_.error("{}", error.what());
    }
    return false;
  }

  const Invocation& invocation_;
  NewBinary new_binary_;
  SystemdNotifier systemd_;
  Events events_;
  Log log_;
  Gateway gateway_;
  Reporter reporter_{gateway_};
  AdminEndpoint admin_{[this](const HttpRequest& request) { return admin_page(reporter_, request); }};
};

void start_afresh(const Invocation& invocation) {
  config::Config config = invocation.load();
  HandOver state;
  state.router.mesh.gateway = gateway_id_for(config.name, random_number());
  Daemon daemon(invocation, config, state);
  daemon.start(std::move(config));
  daemon.run();
}

void take_over(const Invocation& invocation, HandOver inherited) {
  std::optional<config::Config> outline = inherited.outline();
  config::Config config = outline ? std::move(*outline) : inherited.running_config();
  Daemon daemon(invocation, config, inherited);
  daemon.resume(std::move(config), std::move(inherited));
  daemon.run();
}

}  // namespace

void run_daemon(const Invocation& invocation) {
  hold_signals();
  reserve_standard_streams();
  std::optional<HandOver> inherited = inherit();
  inherited ? take_over(invocation, std::move(*inherited)) : start_afresh(invocation);
}

}  // namespace mesagate
