// What the daemon sends to `mesagate capture` over the control socket, once it has answered the request. Each record
// is a 32-bit length, and that many bytes, of which the first is its kind.
#pragma once

#include <chrono>
#include <variant>

#include "base/wire.hpp"

namespace mesagate::capture {

/// Where on an interface a datagram is seen. Each side of each interface is one interface in the file.
enum class Side : std::uint8_t {
  clients,  // on a listener
  hosts,    // on an upstream socket
  link,     // in clear, before it is put into a frame or after it is taken out
  frames,   // a link's own datagrams, which are captured only if they are dropped
};

struct PacketRecord {
  std::chrono::nanoseconds time{};  // since 1970
  std::string_view interface {};
  Side side = Side::clients;
  bool outgoing = false;
  std::uint8_t tos = 0;
  Address from{};
  Address to{};
  std::string_view drop_reason{};  // empty unless it was dropped
  std::uint16_t error = 0;         // the errno behind the drop, if there is one
  std::uint32_t length = 0;        // of the whole payload
  Bytes payload{};
};

/// How many datagrams the capture has skipped so far.
struct SkippedRecord {
  std::uint64_t total = 0;
};

/// The last record.
struct EndRecord {
  std::string_view reason{};
};

using Record = std::variant<PacketRecord, SkippedRecord, EndRecord>;

/// No record takes more than this, besides its payload.
inline constexpr std::size_t kMostRecordOverhead = 640;

/// `header` goes in front of the packet's payload.
void append(Blob& stream, const PacketRecord& packet, Bytes header = {});
void append(Blob& stream, const SkippedRecord& skipped);
void append(Blob& stream, const EndRecord& end);

/// Takes the first record off the stream, and points into its bytes. Gives nothing if it has not all arrived.
/// Throws std::runtime_error if the bytes are no record.
std::optional<Record> take_record(Bytes& stream);

}  // namespace mesagate::capture
