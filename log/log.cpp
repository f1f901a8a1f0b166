#include "log/log.hpp"

#include <poll.h>
#include <spdlog/pattern_formatter.h>
#include <unistd.h>

#include <deque>
#include <map>
#include <system_error>

#include "log/text.hpp"
#include "monitor/monitor.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxLines = 1024;
constexpr std::size_t kMaxLineBytes = 2048;
constexpr auto kBlockedAfter = 1s;  // for one line
constexpr auto kFlushPatience = 2s;
constexpr auto kExitPatience = 5s;

struct Line {
  spdlog::log_clock::time_point time;
  LogLevel level;
  LogFormat format;
  std::string text;
  std::function<std::string()> make_text{};  // a line about a session has this in place of the text
  std::uint64_t reports_left_out = 0;
};

class Throttle {
 public:
  /// How many lines were held back before this one, or nothing if this one is held back too.
  std::optional<std::uint64_t> admit(Clock::time_point now) {
    paid_until_ = std::max(paid_until_, now - 10s);
    if (paid_until_ + 1s > now) {
      ++held_back_;
      return std::nullopt;
    }
    paid_until_ += 1s;
    return std::exchange(held_back_, 0);
  }

 private:
  Clock::time_point paid_until_ = Clock::time_point::min();
  std::uint64_t held_back_ = 0;
};

std::string json_escaped(std::string_view printable_text) {
  std::string result;
  for (const char letter : printable_text) {
    if (letter == '"' || letter == '\\') result += '\\';
    result += letter;
  }
  return result;
}

class Layout {
 public:
  std::string operator()(const Line& line) {
    constexpr std::array kLevels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn, spdlog::level::err};
    const bool json = line.format == LogFormat::json;
    const std::string plain = printable(line.make_text ? line.make_text() : line.text);
    const std::string text = json ? json_escaped(plain) : plain;
    const spdlog::details::log_msg message(line.time, {}, "", kLevels.at(static_cast<std::size_t>(line.level)), text);
    spdlog::memory_buf_t buffer;
    (json ? json_ : text_).format(message, buffer);
    return {buffer.data(), buffer.size()};
  }

 private:
  spdlog::pattern_formatter text_{"%Y-%m-%d %H:%M:%S.%e %l: %v"};
  spdlog::pattern_formatter json_{R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l","message":"%v"})",
                                  spdlog::pattern_time_type::utc};
};

// Not through stdio: a writer blocked there would hold the stream's lock, and keep the program from exiting.
class StandardError {
 public:
  void operator()(std::string_view line) {
    if (within_line_) put("\n");  // a full disk has cut the last line short
    put(line);
  }

 private:
  void put(std::string_view text) {
    while (!text.empty()) {
      const ssize_t written = ::write(STDERR_FILENO, text.data(), text.size());
      if (written >= 0) {
        text.remove_prefix(static_cast<std::size_t>(written));
        within_line_ = !text.empty();
      } else if (errno == EAGAIN) {
        pollfd room{STDERR_FILENO, POLLOUT, 0};
        ::poll(&room, 1, -1);
      } else if (errno != EINTR) {
        throw std::system_error(errno, std::generic_category());
      }
    }
  }

  bool within_line_ = false;
};

}  // namespace

struct Log::Queue {
  std::optional<std::uint64_t> admit(LogLevel level, const char* format) {
    auto in = state.enter();
    if (level < in->settings.level) return std::nullopt;
    return level == LogLevel::warn ? in->throttles[format].admit(Clock::now()) : 0;
  }

  /// A loss is reported only after a line has been written, so an output that keeps failing is left alone.
  Line next(bool last_was_written) {
    auto in = state.enter();
    if (last_was_written && in->lines.empty() && in->left_out != 0) {
      in->writing_since = Clock::now();
      const std::uint64_t count = std::exchange(in->left_out, 0);
      return {.time = spdlog::log_clock::now(),
              .level = LogLevel::warn,
              .format = in->settings.format,
              .text = fmt::format("{} log lines were left out because the log was blocked or full", count),
              .reports_left_out = count};
    }
    while (in->is_empty()) {
      in->writing_since.reset();
      in.broadcast(in->drained);
      in.wait(in->filled);
    }
    in->writing_since = Clock::now();
    std::deque<Line>& lines = in->lines.empty() ? in->session_lines : in->lines;
    Line line = std::move(lines.front());
    lines.pop_front();
    return line;
  }

  void count_unwritten(const Line& line) {
    auto in = state.enter();
    if (line.make_text) {
      ++in->session_lines_dropped;
    } else if (line.reports_left_out != 0) {
      in->left_out += line.reports_left_out;
    } else {
      in->drop_line();
    }
  }

  /// Gives up early if the output is blocked.
  bool await_drained(Clock::time_point deadline) {
    auto in = state.enter();
    while (in->writing_since || !in->is_empty()) {
      const auto now = Clock::now();
      const auto give_up = std::min(deadline, in->writing_since.value_or(now) + kBlockedAfter);
      if (now >= give_up) return false;
      in.wait(in->drained, {.deadline = give_up});
    }
    return true;
  }

  struct State {
    [[nodiscard]] bool is_empty() const { return lines.empty() && session_lines.empty(); }
    void drop_line() {
      ++lines_dropped;
      ++left_out;
    }

    LogSettings settings;
    std::deque<Line> lines;
    std::deque<Line> session_lines;
    std::uint64_t session_lines_dropped = 0;
    std::map<const char*, Throttle> throttles;  // one for each warning in the source code
    std::uint64_t lines_dropped = 0;
    std::uint64_t left_out = 0;  // those of them that the log has not yet reported
    std::optional<Clock::time_point> writing_since;
    Condition filled;
    Condition drained;
  };
  Monitor<State> state{"log"};
};

Log::Log(LogSettings settings) : Log(StandardError()) { configure(settings); }

Log::Log(Output output)
    : queue_(std::make_shared<Queue>()),
      writer_(fork_service({.name = "log"}, [queue = queue_, put = std::move(output)] {
        Layout layout;
        for (bool written = false;;) {
          const Line line = queue->next(written);
          try {
            put(layout(line));
            written = true;
          } catch (const std::system_error&) {
            queue->count_unwritten(line);
            written = false;
          }
        }
      })) {}

Log::~Log() {
  if (queue_->await_drained(after(kExitPatience))) return;
  writer_.abort();
  writer_.detach();
}

void Log::configure(LogSettings settings) {
  queue_->state.enter()->settings = settings;
  wants_session_lines_.store(settings.sessions, std::memory_order_relaxed);
}

void Log::session_line(std::function<std::string()> make_text) {
  auto in = queue_->state.enter();
  if (in->session_lines.size() >= kMaxSessionLines) {
    ++in->session_lines_dropped;
    return;
  }
  in->session_lines.push_back(
      {spdlog::log_clock::now(), LogLevel::info, in->settings.format, {}, std::move(make_text)});
  in.notify(in->filled);
}

std::uint64_t Log::session_lines_dropped() { return queue_->state.enter()->session_lines_dropped; }

bool Log::flush() { return queue_->await_drained(after(kFlushPatience)); }

std::uint64_t Log::lines_dropped() { return queue_->state.enter()->lines_dropped; }

void Log::write(LogLevel level, fmt::string_view format, fmt::format_args values) {
  const auto held_back = queue_->admit(level, format.data());
  if (!held_back) return;
  std::string text = fmt::vformat(format, values);
  if (text.size() > kMaxLineBytes) text.resize(kMaxLineBytes);
  if (*held_back != 0) text += fmt::format(" ({} similar lines held back)", *held_back);
  auto in = queue_->state.enter();
  if (in->lines.size() >= kMaxLines) return in->drop_line();
  in->lines.push_back({spdlog::log_clock::now(), level, in->settings.format, std::move(text)});
  in.notify(in->filled);
}

}  // namespace mesagate
