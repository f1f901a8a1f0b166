// Where `mesagate capture` writes, and the signals that end it. The two belong together, because a signal must also end
// the wait for a pipe that nobody reads.
#pragma once

#include <string>

#include "base/descriptor.hpp"
#include "base/wire.hpp"

namespace mesagate::client {

/// From its making on, SIGINT, SIGTERM and SIGHUP make fd() readable, and do nothing else.
class StopSignals {
 public:
  StopSignals();
  [[nodiscard]] int fd() const { return descriptor_.get(); }

 private:
  Descriptor descriptor_;
};

/// Its functions throw std::exception with a message for the user.
class CaptureFile {
 public:
  /// "-" is standard output. A file gets mode 0600, and keeps what it holds until the first write.
  explicit CaptureFile(std::string path);
  CaptureFile(const CaptureFile&) = delete;
  CaptureFile& operator=(const CaptureFile&) = delete;
  /// Removes a file that it has made and never written.
  ~CaptureFile();

  /// If only some of the blocks fit, a file is cut back to where they began.
  void write(Bytes blocks, const StopSignals& signals);
  /// poll() reports an error for it once the reader of a pipe has gone.
  [[nodiscard]] int fd() const { return descriptor_.get(); }
  [[noreturn]] void fail(int error) const;

 private:
  void await_room(const StopSignals& signals) const;

  std::string path_;
  Descriptor descriptor_;
  bool is_regular_ = false;
  bool is_made_ = false;
  bool is_written_ = false;
};

}  // namespace mesagate::client
