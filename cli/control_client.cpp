#include "cli/control_client.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <iostream>

#include "base/event_fd.hpp"
#include "base/unix_address.hpp"
#include "daemon/control/request.hpp"
#include "log/text.hpp"

namespace mesagate::client {
namespace {

constexpr std::size_t kMaxAnswerLineBytes = 64U << 20U;

std::string_view advice_on_connecting(int error) {
  if (error == EACCES) return "only root and the daemon's user and group may use the socket";
  if (error == EAGAIN) return "it accepts no connections";
  return "it must be running with 'control' in its config, and --control must name that path";
}

/// Reads nothing beyond the newline.
std::string read_answer_line(int socket, const Control& control) {
  const auto deadline = Clock::now() + control.timeout;
  std::string line;
  std::array<char, 4096> buffer{};
  while (!line.ends_with('\n') && line.size() < kMaxAnswerLineBytes) {
    pollfd readable{socket, POLLIN, 0};
    const int ready = ::poll(&readable, 1, timeout_ms(deadline, Clock::now()));
    if (ready < 0 && errno == EINTR) continue;
    if (ready <= 0) {
      throw std::runtime_error(
          fmt::format("the daemon at {} did not answer within {}; it may still carry out the command", control.path,
                      format_duration(control.timeout)));
    }
    const ssize_t size = ::recv(socket, buffer.data(), buffer.size(), MSG_PEEK);
    if (size <= 0) {
      throw std::runtime_error(
          fmt::format("the daemon at {} closed the connection without an answer; it has ended, or has gone back to a "
                      "release with no control socket",
                      control.path));
    }
    const std::string_view waiting(buffer.data(), static_cast<std::size_t>(size));
    const std::string_view part = waiting.substr(0, std::min(waiting.find('\n'), waiting.size() - 1) + 1);
    line += part;
    ::recv(socket, buffer.data(), part.size(), 0);
  }
  return line;
}

}  // namespace

std::string control_from_environment() {
  const char* path = std::getenv("MESAGATE_CONTROL");  // NOLINT(concurrency-mt-unsafe): no thread has been started yet
  return path == nullptr ? "" : path;
}

std::string default_control_path() {
  const std::string path = control_from_environment();
  return path.empty() ? "/run/mesagate/control" : path;
}

std::shared_ptr<Control> add_control_options(CLI::App& command) {
  auto control = std::make_shared<Control>(Control{.path = default_control_path()});
  command.add_option("--control", control->path, "The daemon's control socket")
      ->type_name("PATH")
      ->capture_default_str();
  command.add_flag("--json", control->json, "Write JSON");
  return control;
}

Descriptor connect_to(const std::string& path, Duration timeout) {
  const UnixAddress address(path);
  auto socket = Descriptor::checked(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "cannot make a socket");
  const auto microseconds = std::chrono::ceil<std::chrono::microseconds>(timeout).count();
  const timeval limit{microseconds / 1'000'000, microseconds % 1'000'000};
  ::setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);  // it holds for connecting too
  if (address.connect(socket.get())) return socket;
  const int error = errno;
  throw std::runtime_error(fmt::format("cannot reach the daemon at {}: {}; {}", path,
                                       std::generic_category().message(error), advice_on_connecting(error)));
}

Stream ask_for_stream(const Control& control, Json request) {
  request["version"] = control::kVersion;
  const std::string line = json_text(request, kOnOneLine) + "\n";
  Descriptor socket = connect_to(control.path, control.timeout);
  ::send(socket.get(), line.data(), line.size(), MSG_NOSIGNAL);  // if this fails, reading tells why
  Json answer = Json::parse(read_answer_line(socket.get(), control), nullptr, false);
  if (!answer.is_object() || !answer.value("ok", Json()).is_boolean())
    throw std::runtime_error(fmt::format("what listens on {} is not mesagate's control socket", control.path));
  for (const Json& warning : answer.value("warnings", Json::array()))
    std::cerr << "warning: " << printable(warning.get<std::string>()) << '\n';
  if (answer.at("ok") == false) throw Refusal(answer);
  return {std::move(answer), std::move(socket)};
}

Json ask(const Control& control, Json request) { return ask_for_stream(control, std::move(request)).answer; }

void print_answer(const Control& control, const Json& answer, const std::string& line) {
  std::cout << (control.json ? json_text(answer, 2) : printable(line)) << '\n';
}

}  // namespace mesagate::client
