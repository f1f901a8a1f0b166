#include "cli/capture_command.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/socket.h>

#include <iostream>

#include "base/client_filter.hpp"
#include "base/event_fd.hpp"
#include "cli/capture_file.hpp"
#include "cli/control_client.hpp"
#include "cli/options.hpp"
#include "cli/pcapng.hpp"
#include "log/text.hpp"

namespace mesagate::client {
namespace {

struct CaptureOptions {
  std::string path;
  Json request{{"command", "capture"}};
  std::optional<Duration> duration;
};

std::chrono::nanoseconds time_of_day() { return std::chrono::system_clock::now().time_since_epoch(); }

/// Copies the daemon's records to the file, until the last one.
class Recording {
 public:
  Recording(Descriptor daemon, CaptureFile& file) : daemon_(std::move(daemon)), file_(file) {
    file_.write(pcapng_.begin("mesagate " MESAGATE_VERSION, time_of_day()), signals_);
  }

  /// Throws if the daemon fails to end the capture. The file is whole then too.
  void run(Clock::time_point deadline) {
    deadline_ = deadline;
    while (ended_.empty() && await_records() && receive()) write_records();
    file_.write(pcapng_.end(skipped_, time_of_day()), signals_);
    if (!ended_.empty()) return;
    throw std::runtime_error(fmt::format(
        "the daemon has gone or hangs, or it has stopped while this command was behind. {} datagrams are written, "
        "at least {} were skipped, and the last ones may be missing",
        written_, skipped_));
  }

  [[nodiscard]] Json summary() const {
    return {{"ok", true}, {"written", written_}, {"dropped", dropped_}, {"skipped", skipped_}, {"ended", ended_}};
  }
  [[nodiscard]] std::string summary_line() const {
    std::string line = fmt::format("{} datagram{} written ({} dropped), {} skipped", written_, written_ == 1 ? "" : "s",
                                   dropped_, skipped_);
    if (ended_ == "stop") line += "; the daemon has stopped";
    if (ended_ == "upgrade") line += "; an upgrade of the daemon has ended the capture";
    return line;
  }

 private:
  /// False if the daemon stays silent after it has been asked to end the capture.
  bool await_records() {
    constexpr std::chrono::seconds kPatience{15};
    for (;;) {
      const bool has_asked = !asked_for_.empty();
      std::array sources{pollfd{daemon_.get(), POLLIN, 0}, pollfd{file_.fd(), 0, 0},
                         pollfd{has_asked ? -1 : signals_.fd(), POLLIN, 0}};
      const auto now = Clock::now();
      const int ready =
          ::poll(sources.data(), sources.size(), timeout_ms(has_asked ? now + kPatience : deadline_, now));
      if (sources[1].revents != 0) file_.fail(EPIPE);
      if (has_asked && ready == 0) return false;
      if (!has_asked && (sources[2].revents != 0 || Clock::now() >= deadline_)) {
        asked_for_ = sources[2].revents != 0 ? "signal" : "duration";
        ::shutdown(daemon_.get(), SHUT_WR);
      }
      if (sources[0].revents != 0) return true;
    }
  }

  bool receive() {
    const ssize_t size = ::recv(daemon_.get(), &received_[filled_], received_.size() - filled_, 0);
    if (size > 0) filled_ += static_cast<std::size_t>(size);
    return size > 0;
  }

  void write_records() {
    Bytes rest = Bytes(received_).first(filled_);
    Blob blocks;
    while (const std::optional<capture::Record> record = capture::take_record(rest)) {
      if (const auto* packet = std::get_if<capture::PacketRecord>(&*record)) {
        pcapng_.add(*packet, blocks);
        ++written_;
        if (!packet->drop_reason.empty()) ++dropped_;
      }
      if (const auto* skipped = std::get_if<capture::SkippedRecord>(&*record)) skipped_ = skipped->total;
      if (const auto* end = std::get_if<capture::EndRecord>(&*record))
        ended_ = end->reason == "asked" ? asked_for_ : printable(end->reason);
    }
    std::memmove(received_.data(), rest.data(), rest.size());
    filled_ = rest.size();
    file_.write(blocks, signals_);
  }

  Descriptor daemon_;
  CaptureFile& file_;
  StopSignals signals_;
  Pcapng pcapng_;
  Clock::time_point deadline_;
  Blob received_ = Blob(1U << 18U);  // which holds the largest record
  std::size_t filled_ = 0;
  std::string asked_for_;
  std::string ended_;
  std::uint64_t written_ = 0;
  std::uint64_t dropped_ = 0;
  std::uint64_t skipped_ = 0;
};

void run_capture(const Control& control, const CaptureOptions& options) {
  CaptureFile file(options.path);
  Recording recording(ask_for_stream(control, options.request).socket, file);
  std::cerr << "capturing to " + (options.path == "-" ? "standard output" : printable(options.path)) + "\n";
  recording.run(options.duration ? Clock::now() + *options.duration : Clock::time_point::max());
  if (control.json) {
    print_json(recording.summary(), kOnOneLine);
  } else {
    std::cerr << recording.summary_line() << '\n';
  }
}

}  // namespace

void add_capture_command(CLI::App& app) {
  CLI::App* command = app.add_subcommand("capture", "Write a running daemon's datagrams to a pcapng file");
  const auto control = add_control_options(*command);
  const auto options = std::make_shared<CaptureOptions>();
  add_parsed_option(*command, "-w,--write", "FILE", "The file, or - for standard output", [=](const std::string& path) {
    options->path = path;
    if (path == "-") std::cout.rdbuf(std::cerr.rdbuf());  // so that no JSON gets to the reader of the capture
  })->required();
  add_parsed_option(*command, "--client", "PREFIX",
                    "Only the flows of these clients: a prefix, an address or ADDR:PORT",
                    [=](std::string_view text) { options->request["client"] = ClientFilter::parse(text).to_string(); });
  command->add_flag_callback(
      "--dropped", [=] { options->request["dropped"] = true; }, "Only dropped datagrams");
  add_parsed_option(*command, "--count", "N", "End after this many datagrams",
                    [=](std::string_view text) { options->request["count"] = parse_integer(text, 1, INT64_MAX); });
  add_parsed_option(*command, "--duration", "TIME", "End after this time", [=](std::string_view text) {
    options->duration = parse_duration(text, std::chrono::milliseconds(1), std::chrono::hours(24 * 365));
  });
  add_parsed_option(*command, "--snap-length", "BYTES", "Keep no more than this of each payload",
                    [=](std::string_view text) { options->request["snap_length"] = parse_integer(text, 0, 65535); });
  command->callback([=] { run_capture(*control, *options); });
}

}  // namespace mesagate::client
