// The processes of the running captures. Each takes the records that have gathered in the tap, and sends them to its
// `mesagate capture`. Nobody else ever waits for that command.
#pragma once

#include <functional>
#include <list>

#include "base/descriptor.hpp"
#include "monitor/process.hpp"
#include "packet/capture/tap.hpp"

namespace mesagate {

/// For the main thread.
class Captures {
 public:
  explicit Captures(capture::Tap& tap) : tap_(tap) {}
  Captures(const Captures&) = delete;
  Captures& operator=(const Captures&) = delete;
  ~Captures() { end_all("stop"); }

  /// The capture is in force once this returns. The result takes the connection to the command, and dropping it
  /// uncalled ends the capture. So does the command, by closing its side. Throws if too many are running.
  std::function<void(Descriptor)> begin(const capture::Selection& selection);
  /// Waits a moment for the commands to take what is left. The reason is a literal.
  void end_all(const char* reason);

 private:
  class Sender;
  struct Running {
    std::shared_ptr<Sender> sender;
    Process<> process;
  };

  capture::Tap& tap_;
  std::list<Running> running_;
};

}  // namespace mesagate
