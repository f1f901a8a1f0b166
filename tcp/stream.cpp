#include "tcp/stream.hpp"

#include <fcntl.h>
#include <linux/sock_diag.h>
#include <sched.h>
#include <sys/socket.h>

#include <cstdlib>

#include "net/udp_socket.hpp"

namespace mesagate::tcp {
namespace {

constexpr std::size_t kCopyBytes = 64U << 10U;
constexpr std::size_t kSpliceBytes = 1U << 20U;
/// Fewer bytes than this are cheaper to copy than to splice.
constexpr std::size_t kBulkBytes = 16U << 10U;
/// A pipe has a slot for each 4 KiB of its size, and a small segment takes a whole slot.
constexpr int kPipeBytes = 1 << 20;

Transfer splice_bytes(int from, int to, std::size_t size) {
  return Transfer::of(::splice(from, nullptr, to, nullptr, size, SPLICE_F_MOVE | SPLICE_F_NONBLOCK));
}

/// How much more the socket is likely to take.
std::size_t room_in(const Socket& sink) {
  const auto memory = socket_option<std::array<std::uint32_t, SK_MEMINFO_VARS>>(sink.fd(), SO_MEMINFO);
  return memory[SK_MEMINFO_SNDBUF] - std::min(memory[SK_MEMINFO_WMEM_QUEUED], memory[SK_MEMINFO_SNDBUF]);
}

// Readers and lanes of the normal class pre-empt nobody when they wake. On a CPU that transfers keep busy, a datagram
// would wait some milliseconds for the end of this thread's time slice.
void give_way(StreamBuffers& shared, std::size_t sent) {
  shared.sent_since_yield += sent;
  if (shared.sent_since_yield < kSpliceBytes) return;
  shared.sent_since_yield = 0;
  ::sched_yield();
}

Stream::Step after_sending(Transfer sent, std::size_t offered) {
  if (sent.failed()) return {Stream::Next::sink_failed};
  return {sent.size < offered ? Stream::Next::await_sink : Stream::Next::await_source, sent.size};
}

}  // namespace

StreamBuffers::StreamBuffers() : buffer(kCopyBytes) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot make a pipe for TCP");
  pipe_out = Descriptor(ends[0]);
  pipe_in = Descriptor(ends[1]);
  ::fcntl(pipe_in.get(), F_SETPIPE_SZ, kPipeBytes);
}

void Stream::keep(Blob bytes) {
  shared_.unsent_bytes += bytes.size();
  shared_.unsent_bytes -= kept_.size();
  kept_ = std::move(bytes);
  sent_of_kept_ = 0;
}

Stream::Step Stream::step(const Socket& source, const Socket& sink, std::size_t most) {
  if (!kept_.empty()) return send_kept(sink);
  const bool may_splice = is_bulk_ && shared_.unsent_bytes + kSpliceBytes <= StreamBuffers::kMostUnsentBytes;
  const std::optional<Step> spliced = may_splice ? splice(source, sink, most) : std::nullopt;
  const Step made = spliced ? *spliced : copy(source, sink, most);
  give_way(shared_, made.sent);
  return made;
}

Stream::Step Stream::send_kept(const Socket& sink) {
  const Step step = after_sending(sink.send(unsent()), unsent().size());
  sent_of_kept_ += step.sent;
  if (unsent().empty()) keep({});
  return step;
}

// splice() stops at urgent data just as it does at the end of the stream, and a sandbox may forbid it. So whenever it
// gives nothing, copy() finds out why.
std::optional<Stream::Step> Stream::splice(const Socket& source, const Socket& sink, std::size_t most) {
  const std::size_t room = room_in(sink);
  if (room < kCopyBytes) return std::nullopt;
  const Transfer taken = splice_bytes(source.fd(), shared_.pipe_in.get(), std::min({room, kSpliceBytes, most}));
  if (taken.failed() && taken.error != EPERM && taken.error != ENOSYS) return Step{Next::source_failed};
  if (taken.size == 0) return std::nullopt;
  is_bulk_ = taken.size >= kBulkBytes;
  const Transfer sent = splice_bytes(shared_.pipe_out.get(), sink.fd(), taken.size);
  if (sent.size < taken.size) {
    Blob rest(taken.size - sent.size);
    // A pipe gives all that it holds. If it did not, the next connection would get this one's bytes.
    if (Transfer::of(::read(shared_.pipe_out.get(), rest.data(), rest.size())).size != rest.size()) std::abort();
    keep(std::move(rest));
  }
  return after_sending(sent, taken.size);
}

Stream::Step Stream::copy(const Socket& source, const Socket& sink, std::size_t most) {
  Blob& buffer = shared_.buffer;
  const Transfer seen = Transfer::of(::recv(source.fd(), buffer.data(), std::min(buffer.size(), most), MSG_PEEK));
  if (seen.would_block()) return {Next::await_source};
  if (seen.size == 0) return {seen.failed() ? Next::source_failed : Next::source_ended};
  is_bulk_ = seen.size >= kBulkBytes;
  const Transfer sent = sink.send(Bytes(buffer).first(seen.size));
  if (sent.size != 0) ::recv(source.fd(), buffer.data(), sent.size, MSG_TRUNC);  // it discards without copying
  return after_sending(sent, seen.size);
}

}  // namespace mesagate::tcp
