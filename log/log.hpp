// The daemon's log. Any thread queues lines, and a process of its own writes them, so a blocked or closed pipe stalls
// nobody else. The queue holds 1,024 lines; lines beyond that, and lines that the output refuses, are counted
// and left out.
#pragma once

#include <fmt/format.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "monitor/process.hpp"

namespace mesagate {

enum class LogLevel : std::uint8_t { debug, info, warn, error };
enum class LogFormat : std::uint8_t { text, json };

struct LogSettings {
  LogLevel level = LogLevel::info;
  LogFormat format = LogFormat::text;
  bool sessions = false;
};

class Log {
 public:
  /// Takes one finished line, and may block. Throws std::system_error if the line cannot be written.
  using Output = std::function<void(std::string_view)>;

  /// Writes to standard error.
  explicit Log(LogSettings settings = {});
  explicit Log(Output output);
  Log(const Log&) = delete;
  Log& operator=(const Log&) = delete;
  ~Log();

  void configure(LogSettings settings);

  /// Waits for the queued lines to be written, for two seconds at most. False if the output is blocked or too slow.
  bool flush();
  /// Lines that found no room or could not be written, other than those about sessions.
  std::uint64_t lines_dropped();

  template <class... Values>
  void debug(fmt::format_string<Values...> format, Values&&... values) {
    write(LogLevel::debug, pattern_of(format), fmt::make_format_args(values...));
  }
  template <class... Values>
  void info(fmt::format_string<Values...> format, Values&&... values) {
    write(LogLevel::info, pattern_of(format), fmt::make_format_args(values...));
  }
  /// The network can cause warnings at any rate, so each format gets a burst of ten and then one a second.
  template <class... Values>
  void warn(fmt::format_string<Values...> format, Values&&... values) {
    write(LogLevel::warn, pattern_of(format), fmt::make_format_args(values...));
  }
  template <class... Values>
  void error(fmt::format_string<Values...> format, Values&&... values) {
    write(LogLevel::error, pattern_of(format), fmt::make_format_args(values...));
  }

  /// Lines about sessions can come as fast as flows end. So they have a queue of their own, which gives way to all
  /// other lines, and their text is made by the log's process. When kMaxSessionLines are waiting, more are only
  /// counted.
  static constexpr std::size_t kMaxSessionLines = 4096;
  [[nodiscard]] bool wants_session_lines() const { return wants_session_lines_.load(std::memory_order_relaxed); }
  void session_line(std::function<std::string()> make_text);
  std::uint64_t session_lines_dropped();

 private:
  struct Queue;
  /// fmt 9 has only the conversion, which fmt 12 deprecates.
  template <class Format>
  static fmt::string_view pattern_of(const Format& format) {
#if FMT_VERSION >= 100000
    return format.get();
#else
    return format;
#endif
  }
  void write(LogLevel level, fmt::string_view format, fmt::format_args values);

  std::shared_ptr<Queue> queue_;  // shared with the writer, which is left behind if its output is blocked
  std::atomic<bool> wants_session_lines_{false};
  Process<> writer_;
};

}  // namespace mesagate
