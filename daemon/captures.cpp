#include "daemon/captures.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/socket.h>

namespace mesagate {

class Captures::Sender {
 public:
  Sender(capture::Tap& tap, capture::Tap::CaptureId id) : tap_(tap), id_(id) {}
  Sender(const Sender&) = delete;
  Sender& operator=(const Sender&) = delete;
  ~Sender() {
    if (!has_ended_) tap_.end(id_, records_);
  }

  void run(Descriptor connection) {
    connection_ = std::move(connection);
    const char* reason = nullptr;
    while (reason == nullptr) reason = take_turn();
    has_ended_ = true;
    add_skipped(tap_.end(id_, records_));
    append(records_, capture::EndRecord{reason});
    send();
    records_ = Blob();
    connection_ = {};
    is_done_ = true;
  }

  // For the main thread.
  void interrupt(const char* reason) {
    give_up_at_ = Clock::now() + kPatience;
    interruption_ = reason;
  }
  [[nodiscard]] bool is_done() const { return is_done_; }

 private:
  /// The process looks for records this often, so that whoever adds one need not wake it.
  static constexpr int kPeriodMs = 10;
  static constexpr std::chrono::seconds kPatience{2};

  /// Returns why the capture is to end, or null.
  const char* take_turn() {
    const capture::Tap::Progress progress = tap_.collect(id_, records_);
    const bool is_busy = records_.size() > capture::Tap::kBufferBytes / 8;
    add_skipped(progress);
    const bool is_sent = send();
    if (progress.is_complete) return "count";
    if (const char* reason = interruption_) return reason;
    pollfd command{connection_.get(), POLLIN, 0};
    return !is_sent || ::poll(&command, 1, is_busy ? 0 : kPeriodMs) > 0 ? "asked" : nullptr;
  }

  void add_skipped(const capture::Tap::Progress& progress) {
    if (std::exchange(skipped_, progress.counts.skipped) != progress.counts.skipped)
      append(records_, capture::SkippedRecord{skipped_});
  }

  /// False if the command has gone, or has been given up on.
  bool send() {
    std::size_t done = 0;
    while (done < records_.size() && !is_broken_) {
      const ssize_t sent = ::send(connection_.get(), &records_[done], records_.size() - done, MSG_NOSIGNAL);
      if (sent >= 0) {
        done += static_cast<std::size_t>(sent);
        continue;
      }
      is_broken_ = (errno != EAGAIN && errno != EINTR) || Clock::now() >= give_up_at_.load();
      pollfd command{connection_.get(), POLLOUT, 0};
      ::poll(&command, 1, 10 * kPeriodMs);
    }
    if (is_broken_) count_unsent(done);
    return !is_broken_;
  }

  void count_unsent(std::size_t sent_bytes) {
    std::uint64_t unsent = 0;
    Bytes rest = records_;
    while (const std::optional<capture::Record> record = capture::take_record(rest)) {
      if (records_.size() - rest.size() > sent_bytes && std::holds_alternative<capture::PacketRecord>(*record))
        ++unsent;
    }
    tap_.note_lost(unsent);
  }

  capture::Tap& tap_;
  capture::Tap::CaptureId id_;
  Descriptor connection_;
  Blob records_;
  std::uint64_t skipped_ = 0;
  bool has_ended_ = false;
  bool is_broken_ = false;
  std::atomic<const char*> interruption_{nullptr};
  std::atomic<Clock::time_point> give_up_at_{Clock::time_point::max()};
  std::atomic<bool> is_done_{false};
};

std::function<void(Descriptor)> Captures::begin(const capture::Selection& selection) {
  constexpr std::size_t kMost = capture::Tap::kMostCaptures;
  running_.remove_if([](const Running& one) { return one.sender->is_done(); });
  // One that has ended holds its buffer until its command has taken that.
  const auto id = running_.size() < 2 * kMost ? tap_.begin(selection) : std::nullopt;
  if (!id) throw std::runtime_error(fmt::format("{} captures are running already, which is the most; end one", kMost));
  return [this, sender = std::make_shared<Sender>(tap_, *id)](Descriptor connection) {
    const auto shared = std::make_shared<Descriptor>(std::move(connection));
    try {
      running_.push_back(
          {sender, fork_service({.name = "capture"}, [sender, shared] { sender->run(std::move(*shared)); })});
    } catch (const std::system_error&) {
      return;  // the connection closes, and the command reports that
    }
  };
}

void Captures::end_all(const char* reason) {
  for (const Running& one : running_) one.sender->interrupt(reason);
  running_.clear();
}

}  // namespace mesagate
