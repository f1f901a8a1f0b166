#include "daemon/daemon.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <malloc.h>

#include <thread>

#include "config/files.hpp"
#include "config/hash.hpp"
#include "config/key_files.hpp"
#include "config/source_files.hpp"
#include "config/yaml/problems.hpp"
#include "daemon/admin/admin_endpoint.hpp"
#include "daemon/admin/pages.hpp"
#include "daemon/config_change.hpp"
#include "daemon/control/commands.hpp"
#include "daemon/control/server.hpp"
#include "daemon/events.hpp"
#include "daemon/reload_checks.hpp"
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

/// The errors of a reload or an upgrade. It has succeeded if there are none.
using Errors = std::vector<std::string>;

constexpr std::string_view kNoFile = "this daemon was started with no file to reload";

class Daemon {
 public:
  /// Forwards nothing until start() or resume().
  Daemon(const Invocation& invocation, const config::Config& config, const HandOver& inherited)
      : invocation_(invocation),
        new_binary_(invocation.arguments),
        events_(systemd_.watchdog_period()),
        log_(config.log),
        gateway_(log_, config, inherited),
        control_([this](control::Request& request) { return obey(request); },
                 [this](Descriptor client) { serve_page(std::move(client)); }, inherited.control) {
    events_.watch_control(control_.descriptor());
    // A sandbox may forbid this, and most configs work without it.
    attempt([this] { events_.watch_devices(); });
    gateway_.follow_addresses();
  }

  void start(config::Config config) {
    config.hash = config::hash_of(config);
    apply(std::move(config), start_gateway);
    log_.info("mesagate {} is ready: {}", MESAGATE_VERSION, summarise(*gateway_.config()));
    report_ready();
  }

  /// Takes over in an upgrade: first with the config that was running, and then with the file as it is now.
  /// If the hand-over has an outline, `config` is that, and the running config is loaded while the sessions carry on.
  void resume(config::Config config, HandOver inherited) {
    Descriptor admin_socket(inherited.admin);
    const std::size_t sessions = inherited.sessions.size();
    if (!inherited.outline_text.empty()) {
      carry_on_with_outline(gateway_, std::move(config), inherited);
      config = take_running_config(inherited);
    }
    std::string().swap(inherited.config_text);  // it may be large
    config.control_position = {};
    config.hash = inherited.config_hash.empty() ? config::hash_of(config) : inherited.config_hash;
    const auto step = [&](Gateway& gateway, config::Config running) {
      resume_gateway(gateway, std::move(running), std::move(inherited));
    };
    apply(std::move(config), step, std::move(admin_socket));
    Errors errors = invocation_.file.empty() ? Errors() : try_reload();
    if (!errors.empty()) log_.error("the running config stays in force");
    log_.info("upgraded to mesagate {}, which is ready with {} sessions", MESAGATE_VERSION, sessions);
    remember(&LifetimeStats::failed_upgrade, {});
    gateway_.count("upgrades.done");
    report_ready();
    if (!errors.empty())
      errors.emplace_back("the binary is upgraded, but it refuses the file and keeps the running config");
    control::Json answer = answer_for(errors);
    answer.update({{"upgraded", true}, {"release", MESAGATE_VERSION}});
    control_.answer_upgrade(answer);
  }

  void run() {
    const auto next = [this] { return events_.next(control_.deadline()); };
    for (Event event = next(); event != Event::stop; event = next()) handle(event);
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
    } else if (event == Event::control) {
      attempt([this] { control_.serve(); });
    } else if (event == Event::reload && invocation_.file.empty()) {
      systemd_.reloading();
      log_.warn("SIGHUP is ignored, because {}", kNoFile);
      report_ready();
    } else {
      reload_or_upgrade(event);
    }
  }

  control::Json obey(control::Request& request) {
    const bool is_reload = request.command() == "reload";
    if (!is_reload && request.command() != "upgrade") return control::run_command(gateway_, request);
    request.refuse_fields_but({});
    if (is_reload && invocation_.file.empty()) return control::failure({std::string(kNoFile)});
    control::Json answer = answer_for(reload_or_upgrade(is_reload ? Event::reload : Event::upgrade));
    if (!is_reload) answer["upgraded"] = false;
    return answer;
  }

  control::Json answer_for(const Errors& errors) {
    control::Json answer = errors.empty() ? control::Json() : control::failure(errors);
    answer["warnings"] = warnings_;
    for (const std::string& warning : missing_bind_addresses(*gateway_.config())) answer["warnings"].push_back(warning);
    answer["config_hash"] = gateway_.config()->hash;
    return answer;
  }

  // Most daemons are never asked for a page through the control socket, so the processes start with the first.
  void serve_page(Descriptor client) {
    attempt([&] {
      if (!control_pages_) control_pages_.emplace(Descriptor(), pages_, page_kind).serve();
      control_pages_->adopt(std::move(client));
    });
  }

  // The service manager hears of the end before the client does, whose exit ends `systemctl reload`.
  Errors reload_or_upgrade(Event event) {
    warnings_.clear();
    systemd_.reloading();
    Errors errors = event == Event::reload ? reload() : upgrade();
    report_ready();
    return errors;
  }

  // A device that is made anew has a new number. Applying the same config again binds to it.
  void follow_machine() {
    gateway_.follow_addresses();
    config::Config config = *gateway_.config();
    config.control_position = {};
    if (refresh_devices(config) || must_bind_again(gateway_.running().interfaces))
      apply(std::move(config), reload_gateway);
  }

  void report_ready() {
    if (const std::error_code error = systemd_.ready(summarise(*gateway_.config())))
      log_.warn("cannot send READY=1 to the service manager: {}", error.message());
  }

  // The admin and control sockets are opened first and put to use last, so that a failure of any part changes nothing.
  void apply(config::Config config, const std::function<void(Gateway&, config::Config)>& change,
             Descriptor inherited_admin_socket = {}) {
    warnings_ = config::exposed_key_files(config);
    for (std::string& warning : std::exchange(config.warnings, {})) warnings_.push_back(std::move(warning));
    for (const std::string& warning : warnings_) log_.warn("{}", warning);
    AdminEndpoint::Change admin = admin_.prepare(config, std::move(inherited_admin_socket));
    std::shared_ptr<control::SocketFile> control_socket = prepare_control(config);
    change(gateway_, std::move(config));
    admin_.commit(std::move(admin));
    control_.commit(std::move(control_socket));
    // Reading a list takes several times the memory that holding it does, and the allocator would keep all that.
    if (!config::source_lists_of(*gateway_.config()).empty()) ::malloc_trim(0);
  }

  // Only a socket that the file asks for is worth failing for. The default is not, and neither is that of a config
  // which is in force already, and so has no position for the key.
  std::shared_ptr<control::SocketFile> prepare_control(const config::Config& config) {
    const bool has_key = !config.control.empty();
    const std::string path = has_key ? config::path_beside(config.file, config.control) : invocation_.default_control;
    try {
      return control_.prepare(path);
    } catch (const std::runtime_error& error) {
      const std::string message = fmt::format("cannot open the control socket {}: {}", path, error.what());
      if (has_key && config.control_position.line != 0)
        throw ListenError(config::locate(config.file, config.control_position, message));
      log_.warn("{}", warnings_.emplace_back(message));
      return nullptr;
    }
  }

  Errors reload() {
    Errors errors = try_reload();
    const bool done = errors.empty();
    if (done) log_.info("reloaded {}: {}", invocation_.file, summarise(*gateway_.config()));
    if (!done) log_.error("reload failed; the running config stays in force");
    done ? gateway_.count("reloads.done") : gateway_.count("reloads.failed");
    return errors;
  }

  Errors try_reload() {
    Errors errors = attempt([this] { apply(load(), reload_gateway); });
    remember(&LifetimeStats::failed_reload, errors);
    return errors;
  }

  void remember(std::optional<FailedChange> LifetimeStats::*kind, const Errors& errors) {
    auto in = gateway_.shared.enter();
    std::optional<FailedChange>& failed = in->lifetime.*kind;
    if (!errors.empty()) failed = {Clock::now(), errors};
    if (failed) failed->is_latest = !errors.empty();
  }

  // Reading the file is what takes most memory, and it enters no monitor that a waiting thread could be in.
  [[nodiscard]] config::Config load() const {
    const ScopeExit restore([former = std::set_new_handler(others_wait_for_memory)] { std::set_new_handler(former); });
    config::Config config = invocation_.load();
    config.hash = config::hash_of(config);
    return config;
  }

  // An upgrade that succeeds never returns, so reaching the end means that it has failed.
  Errors upgrade() {
    Errors errors = attempt([this] {
      HandOver trial;
      trial.keep_config(*gateway_.config());
      // The check and the new binary's start may each take seconds, so each gets a whole watchdog period.
      systemd_.alive();
      new_binary_.check(trial, invocation_.file);
      const Descriptor lists = store_lists(*gateway_.config());
      trial.lists = lists.get();
      systemd_.alive();
      log_.info("upgrading to {}", new_binary_.path());
      log_.flush();
      hand_over_gateway(gateway_, std::move(trial), [this](HandOver& state) {
        state.admin = admin_.descriptor();
        state.control = control_.snapshot();
        new_binary_.take_over(state);
      });
    });
    log_.error("upgrade failed; this binary carries on");
    remember(&LifetimeStats::failed_upgrade, errors);
    gateway_.count("upgrades.failed");
    return errors;
  }

  /// Runs the action. If that throws, it logs the reasons and returns them.
  Errors attempt(const std::function<void()>& action) {
    Errors errors;
    try {
      action();
    } catch (const config::Error& error) {
      errors = error.lines();
    } catch (const std::bad_alloc&) {
      errors = {"there is not enough memory; raise the daemon's limit, or make the config smaller"};
    } catch (const std::exception& error) {
      errors = {error.what()};
    }
    for (const std::string& line : errors) log_.error("{}", line);
    return errors;
  }

  const Invocation& invocation_;
  NewBinary new_binary_;
  SystemdNotifier systemd_;
  Events events_;
  Log log_;
  Gateway gateway_;
  Reporter reporter_{gateway_};
  const HttpServer::Handler pages_ = [this](const HttpRequest& request) { return admin_page(reporter_, request); };
  AdminEndpoint admin_{pages_};
  std::optional<HttpServer> control_pages_;
  control::Server control_;
  /// Those of the config that was last applied.
  std::vector<std::string> warnings_;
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
  config::Config config = outline ? std::move(*outline) : take_running_config(inherited);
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
