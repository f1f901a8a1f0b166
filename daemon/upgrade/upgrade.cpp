#include "daemon/upgrade/upgrade.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <iostream>

#include "base/event_fd.hpp"
#include "config/load.hpp"
#include "daemon/reload_checks.hpp"
#include "daemon/upgrade/stored_lists.hpp"

namespace mesagate {
namespace {

constexpr const char* kHandOverVariable = "MESAGATE_HAND_OVER";
constexpr std::string_view kCheckPassed = "ready to take over\n";
constexpr std::chrono::seconds kCheckTime{10};
constexpr std::size_t kMaxAnswerBytes = 4096;

[[noreturn]] void fail_with(int error, const std::string& what) {
  throw std::system_error(error, std::generic_category(), what);
}

/// The file is in memory, because the bytes include keys.
Descriptor file_with(Bytes bytes) {
  auto file = Descriptor::checked(::memfd_create("mesagate hand-over", MFD_CLOEXEC), "cannot store the hand-over");
  while (!bytes.empty()) {
    const ssize_t written = ::write(file.get(), bytes.data(), bytes.size());
    if (written < 0) fail_with(errno, "cannot store the hand-over");
    bytes = bytes.subspan(static_cast<std::size_t>(written));
  }
  ::lseek(file.get(), 0, SEEK_SET);
  return file;
}

/// Reads to the end, and keeps the first `limit` bytes. Returns false on an error, or if the deadline comes first.
bool read_all(int descriptor, std::size_t limit, Clock::time_point deadline, std::string& into) {
  std::array<char, 65536> buffer{};
  for (pollfd readable{descriptor, POLLIN, 0}; ::poll(&readable, 1, timeout_ms(deadline, Clock::now())) != 0;) {
    const ssize_t size = ::read(descriptor, buffer.data(), buffer.size());
    if (size <= 0) return size == 0;
    into.append(buffer.data(), std::min(static_cast<std::size_t>(size), limit - into.size()));
    if (Clock::now() >= deadline) break;
  }
  return false;
}

std::string read_stored(int descriptor) {
  std::string bytes;
  if (struct stat file{}; ::fstat(descriptor, &file) == 0) bytes.reserve(static_cast<std::size_t>(file.st_size));
  if (!read_all(descriptor, SIZE_MAX, Clock::time_point::max(), bytes)) fail_with(errno, "cannot read the hand-over");
  return bytes;
}

HandOver read_hand_over(int descriptor) { return HandOver::decode(bytes_of(read_stored(descriptor))); }

std::vector<char*> pointers_to(std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::transform(words.begin(), words.end(), pointers.begin(), [](std::string& word) { return word.data(); });
  return pointers;
}

pid_t spawn(std::vector<std::string> command, int input, int output) {
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) ::posix_spawn_file_actions_adddup2(&actions, output, stream);
  pid_t child = 0;
  const int error =
      ::posix_spawn(&child, command.front().c_str(), &actions, nullptr, pointers_to(command).data(), environ);
  ::posix_spawn_file_actions_destroy(&actions);
  if (error != 0) fail_with(error, "cannot run " + command.front());
  return child;
}

/// The child's wait status. It is killed if it has not ended by the deadline.
int reap(pid_t child, Clock::time_point deadline) {
  int status = 0;
  while (::waitpid(child, &status, WNOHANG) == 0) {
    if (Clock::now() >= deadline) ::kill(child, SIGKILL);
    this_process::sleep_until(after(std::chrono::milliseconds(1)));
  }
  return status;
}

void set_close_on_exec(const std::vector<int>& descriptors, bool close) {
  for (const int descriptor : descriptors) ::fcntl(descriptor, F_SETFD, close ? FD_CLOEXEC : 0);
}

// Asio does not mark its sockets close-on-exec, so an admin client's connection may have come along.
void close_all_but(std::vector<int> kept) {
  kept.push_back(INT_MAX);
  std::sort(kept.begin(), kept.end());
  int next = STDERR_FILENO + 1;
  for (const int descriptor : kept) {
    if (next < descriptor) ::close_range(static_cast<unsigned>(next), static_cast<unsigned>(descriptor - 1), 0);
    if (descriptor != INT_MAX) next = descriptor + 1;
  }
}

}  // namespace

NewBinary::NewBinary(std::vector<std::string> arguments)
    // NOLINTNEXTLINE(performance-no-int-to-ptr): that is how the kernel passes the path
    : path_(std::filesystem::absolute(reinterpret_cast<const char*>(::getauxval(AT_EXECFN)))),
      arguments_(std::move(arguments)) {}

// After execve there is no way back. So the new binary first runs as a child, while this one still forwards. Exit
// status 0 is not enough, since any program at that path might give it.
void NewBinary::check(const HandOver& trial, const std::string& file) const {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) fail_with(errno, "cannot make a pipe");
  const Descriptor answer_end(ends[0]);
  std::vector<std::string> command{path_, "check-hand-over"};
  if (!file.empty()) command.insert(command.end(), {"--config", file});
  Descriptor child_end(ends[1]);
  const pid_t child = spawn(std::move(command), file_with(trial.encode()).get(), child_end.get());
  child_end = {};

  const auto deadline = after(kCheckTime);
  std::string answer;
  const bool in_time = read_all(answer_end.get(), kMaxAnswerBytes, deadline, answer);
  const int status = reap(child, deadline);
  if (status == 0 && answer.ends_with(kCheckPassed)) return;
  if (!in_time) throw std::runtime_error(fmt::format("{} did not answer within {} s", path_, kCheckTime.count()));
  if (answer.ends_with('\n')) answer.pop_back();
  std::replace(answer.begin(), answer.end(), '\n', ' ');
  if (answer.empty()) answer = "it gives no reason, and may not be mesagate";
  if (WIFSIGNALED(status)) answer += fmt::format(" (ended by signal {})", WTERMSIG(status));
  throw std::runtime_error(fmt::format("{} refuses: {}", path_, answer));
}

// Sockets are close-on-exec at all other times, so that the child of check() does not hold them.
void NewBinary::take_over(const HandOver& state) const {
  const Descriptor file = file_with(state.encode());
  std::vector<int> passed = state.descriptors();
  passed.push_back(file.get());
  std::vector<std::string> arguments = arguments_;
  std::vector<std::string> environment{fmt::format("{}={}", kHandOverVariable, file.get())};
  for (char** variable = environ; *variable != nullptr; ++variable) environment.emplace_back(*variable);

  set_close_on_exec(passed, false);
  ::execve(path_.c_str(), pointers_to(arguments).data(), pointers_to(environment).data());
  const int error = errno;
  set_close_on_exec(passed, true);
  fail_with(error, "cannot execute " + path_);
}

Descriptor store_lists(const config::Config& config) {
  const config::SourceLists lists = config::source_lists_of(config);
  return lists.empty() ? Descriptor() : file_with(encode_lists(lists));
}

config::Config take_running_config(HandOver& inherited) {
  const Descriptor lists(std::exchange(inherited.lists, -1));
  config::Config config = inherited.running_config();
  if (lists.get() >= 0) config::set_source_lists(config, decode_lists(bytes_of(read_stored(lists.get()))));
  return config;
}

void check_hand_over(const std::string& file) {
  const HandOver trial = read_hand_over(STDIN_FILENO);
  const config::Config running = trial.running_config();
  static_cast<void>(trial.outline());
  require_privileges(running);
  if (!file.empty()) refuse_restart_settings(running, config::load_file(file));
  std::cout << kCheckPassed;
}

// NOLINTBEGIN(concurrency-mt-unsafe): no thread has been started yet
std::optional<HandOver> inherit() {
  const char* number = std::getenv(kHandOverVariable);
  if (number == nullptr) return std::nullopt;
  HandOver state = read_hand_over(Descriptor(static_cast<int>(parse_integer(number, 3, INT_MAX))).get());
  ::unsetenv(kHandOverVariable);
  const std::vector<int> descriptors = state.descriptors();
  close_all_but(descriptors);
  // Since Linux 5.11, one call does it for all.
  if (::close_range(STDERR_FILENO + 1, UINT_MAX, CLOSE_RANGE_CLOEXEC) != 0) set_close_on_exec(descriptors, true);
  return state;
}
// NOLINTEND(concurrency-mt-unsafe)

}  // namespace mesagate
