#include "cli/capture_file.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/stat.h>

#include <climits>
#include <csignal>

#include "base/parse.hpp"

namespace mesagate::client {

StopSignals::StopSignals() {
  sigset_t signals;
  ::sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action {};
    ::sigaction(signal, nullptr, &action);
    const bool is_under_nohup = signal == SIGHUP && action.sa_handler == SIG_IGN;
    if (!is_under_nohup) ::sigaddset(&signals, signal);
  }
  descriptor_ = Descriptor::checked(::signalfd(-1, &signals, SFD_CLOEXEC), "cannot watch for signals");
  // These two would end the program without a word. While they are blocked, the write fails instead.
  ::sigaddset(&signals, SIGPIPE);
  ::sigaddset(&signals, SIGXFSZ);
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

CaptureFile::CaptureFile(std::string path) : path_(std::move(path)) {
  constexpr int kFlags = O_WRONLY | O_CLOEXEC | O_NOCTTY;
  if (path_ == "-") {
    descriptor_ = Descriptor(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
  } else {
    descriptor_ = Descriptor(::open(path_.c_str(), kFlags | O_CREAT | O_EXCL, 0600));
    is_made_ = descriptor_.valid();
    // With O_CREAT, the kernel's fs.protected_regular refuses another user's file in /tmp.
    if (!is_made_ && errno == EEXIST) descriptor_ = Descriptor(::open(path_.c_str(), kFlags | O_CREAT, 0600));
  }
  struct stat status {};
  if (!descriptor_.valid() || ::fstat(fd(), &status) != 0) fail(errno);
  is_regular_ = S_ISREG(status.st_mode);
  if (::isatty(fd()) != 0)
    throw ParseError("a capture is binary, and is not written to a terminal; name a file, or use a pipe");
}

CaptureFile::~CaptureFile() {
  if (is_made_ && !is_written_) ::unlink(path_.c_str());
}

void CaptureFile::fail(int error) const {
  throw std::system_error(error, std::generic_category(),
                          "cannot write to " + (path_ == "-" ? "standard output" : path_));
}

void CaptureFile::write(Bytes blocks, const StopSignals& signals) {
  if (!std::exchange(is_written_, true) && is_regular_ && path_ != "-") {
    if (::fchmod(fd(), 0600) != 0 && errno != EPERM) fail(errno);  // some file systems have no modes
    if (::ftruncate(fd(), 0) != 0) fail(errno);
  }
  for (std::size_t done = 0; done < blocks.size();) {
    const std::size_t left = blocks.size() - done;
    if (!is_regular_) await_room(signals);
    const ssize_t written = ::write(fd(), &blocks[done], is_regular_ ? left : std::min<std::size_t>(left, PIPE_BUF));
    const int error = written < 0 ? errno : 0;
    if (error == 0) done += static_cast<std::size_t>(written);
    if (error == 0 || error == EINTR || error == EAGAIN) continue;
    if (is_regular_ && done != 0 && ::ftruncate(fd(), ::lseek(fd(), 0, SEEK_CUR) - static_cast<off_t>(done)) != 0)
      fail(errno);
    fail(error);
  }
}

void CaptureFile::await_room(const StopSignals& signals) const {
  constexpr int kPatienceMs = 5000;
  std::array sources{pollfd{fd(), POLLOUT, 0}, pollfd{signals.fd(), POLLIN, 0}};
  ::poll(sources.data(), sources.size(), -1);
  if (sources[0].revents == 0 && ::poll(sources.data(), 1, kPatienceMs) == 0)
    throw std::runtime_error("the reader of the pipe has stopped reading, so it lacks the end of the capture");
}

}  // namespace mesagate::client
