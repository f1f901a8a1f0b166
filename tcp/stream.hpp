// One direction of a relayed connection.
//
// Bytes wait in the kernel wherever they can. A few are peeked at, sent, and only then taken from their socket. Many
// are spliced through a pipe that all streams share, which copies nothing. Only what a socket refuses of those is kept
// here.
#pragma once

#include "tcp/socket.hpp"

namespace mesagate::tcp {

/// What all streams share. The buffer and the pipe hold nothing between two steps.
struct StreamBuffers {
  /// The most that all streams together keep. Beyond it they copy, which never leaves anything over.
  static constexpr std::size_t kMostUnsentBytes = 8U << 20U;

  /// Throws std::system_error.
  StreamBuffers();

  Blob buffer;
  Descriptor pipe_out;
  Descriptor pipe_in;
  std::size_t unsent_bytes = 0;
  std::size_t sent_since_yield = 0;
};

class Stream {
 public:
  enum class Next : std::uint8_t { await_source, await_sink, source_ended, source_failed, sink_failed };
  struct Step {
    Next next = Next::await_source;
    std::size_t sent = 0;
  };

  explicit Stream(StreamBuffers& shared) : shared_(shared) {}
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream() { keep({}); }

  /// Takes at most this many bytes from the source, and never so many that other connections must wait long.
  Step step(const Socket& source, const Socket& sink, std::size_t most = SIZE_MAX);

  /// What has been taken from the source, and not yet by the sink.
  [[nodiscard]] Bytes unsent() const { return Bytes(kept_).subspan(sent_of_kept_); }
  /// Replaces those bytes.
  void keep(Blob bytes);

 private:
  Step send_kept(const Socket& sink);
  /// Nothing if the step must be made by copying.
  std::optional<Step> splice(const Socket& source, const Socket& sink, std::size_t most);
  Step copy(const Socket& source, const Socket& sink, std::size_t most);

  StreamBuffers& shared_;
  Blob kept_;
  std::size_t sent_of_kept_ = 0;
  bool is_bulk_ = false;
};

}  // namespace mesagate::tcp
