#include "daemon/events.hpp"

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <csignal>
#include <set>

#include "net/netlink.hpp"

namespace mesagate {
namespace {

constexpr std::array kSignals{SIGTERM, SIGINT, SIGHUP, SIGUSR2};

void mask_signals(int how) {
  sigset_t set;
  ::sigemptyset(&set);
  for (const int signal : kSignals) ::sigaddset(&set, signal);
  ::pthread_sigmask(how, &set, nullptr);
}

Event event_for(int signal) {
  if (signal == SIGHUP) return Event::reload;
  return signal == SIGUSR2 ? Event::upgrade : Event::stop;
}

}  // namespace

class Events::Sources {
 public:
  explicit Sources(std::optional<Duration> watchdog_period) {
    for (const int signal : kSignals) signals_.add(signal);
    await_signal();
    if (watchdog_period) await_watchdog(Duration(), *watchdog_period);
  }

  Sources(const Sources&) = delete;
  Sources& operator=(const Sources&) = delete;
  ~Sources() { control_.release(); }

  void watch_control(int descriptor) { control_.assign(descriptor); }

  void watch_devices() {
    devices_.assign(watch_devices_and_addresses().release());
    await_devices();
  }

  Event next(Clock::time_point control_deadline) {
    await_control(control_deadline);
    mask_signals(SIG_UNBLOCK);
    while (pending_.empty()) context_.run_one();
    mask_signals(SIG_BLOCK);
    context_.poll();  // so that no signal which has been caught is left behind in an upgrade
    return pending_.extract(pending_.begin()).value();
  }

 private:
  void await_signal() {
    signals_.async_wait([this](std::error_code /*error*/, int signal) {
      pending_.insert(event_for(signal));
      await_signal();
    });
  }

  void await_watchdog(Duration delay, Duration period) {
    watchdog_.expires_after(delay);
    watchdog_.async_wait([this, period](std::error_code /*error*/) {
      pending_.insert(Event::watchdog);
      await_watchdog(period, period);
    });
  }

  void await_devices() {
    devices_.async_wait(asio::posix::descriptor_base::wait_read, [this](std::error_code /*error*/) {
      if (take_notifications(devices_.native_handle())) pending_.insert(Event::devices_changed);
      await_devices();
    });
  }

  // The wait begins anew only here, after the last event has been handled, because the descriptor is readable till
  // then.
  void await_control(Clock::time_point deadline) {
    if (!std::exchange(awaits_control_, true)) {
      control_.async_wait(asio::posix::descriptor_base::wait_read, [this](std::error_code /*error*/) {
        awaits_control_ = false;
        pending_.insert(Event::control);
      });
    }
    control_timer_.expires_at(deadline);
    if (deadline == Clock::time_point::max()) return;
    control_timer_.async_wait([this](std::error_code error) {
      if (!error) pending_.insert(Event::control);
    });
  }

  asio::io_context context_{1};
  asio::signal_set signals_{context_};
  asio::steady_timer watchdog_{context_};
  asio::posix::stream_descriptor devices_{context_};
  asio::posix::stream_descriptor control_{context_};
  asio::steady_timer control_timer_{context_};
  bool awaits_control_ = false;
  std::set<Event> pending_;
};

Events::Events(std::optional<Duration> watchdog_period) : sources_(std::make_unique<Sources>(watchdog_period)) {}

Events::~Events() = default;

void Events::watch_devices() { sources_->watch_devices(); }

void Events::watch_control(int descriptor) { sources_->watch_control(descriptor); }

Event Events::next(Clock::time_point control_deadline) { return sources_->next(control_deadline); }

void hold_signals() {
  mask_signals(SIG_BLOCK);
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));  // a closed log pipe must not end the daemon
  static_cast<void>(std::signal(SIGXFSZ, SIG_IGN));  // nor must a log file that has reached `ulimit -f`
  static_cast<void>(std::signal(SIGCHLD, SIG_DFL));  // or an upgrade could not learn how its check ended
}

}  // namespace mesagate
