// Replaces the running program with the binary on disk, under the same process id.
#pragma once

#include "daemon/upgrade/hand_over.hpp"

namespace mesagate {

/// The binary that is now at the path which this process was started from. It gets the same arguments.
class NewBinary {
 public:
  explicit NewBinary(std::vector<std::string> arguments);

  /// Has the binary read a trial hand-over, and the config file if there is one. Throws with the reason if it refuses.
  void check(const HandOver& trial, const std::string& file) const;
  /// Returns only by throwing, with everything as it was.
  [[noreturn]] void take_over(const HandOver& state) const;

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  std::string path_;  // with its links unresolved, since an installer may point them elsewhere
  std::vector<std::string> arguments_;
};

/// The other side of check(). Reads the trial from standard input, and throws if it or the file will not do.
void check_hand_over(const std::string& file);

/// What the previous binary left us, if we are the result of an upgrade. Call before anything is opened.
std::optional<HandOver> inherit();

/// The file for HandOver::lists. It is not open if the config has no `source_file`.
Descriptor store_lists(const config::Config& config);
/// The running config with the lists that it had, whatever their files hold by now.
config::Config take_running_config(HandOver& inherited);

}  // namespace mesagate
