// Bytes of one direction of a DNS connection, in which each message follows its length (RFC 1035, section 4.2.2).
#pragma once

#include <optional>

#include "base/wire.hpp"

namespace mesagate::tcp {

/// Its owner bounds it. Any change ends the life of the spans that it has given out.
class StreamBuffer {
 public:
  static constexpr std::size_t kLengthBytes = 2;

  [[nodiscard]] Bytes bytes() const { return Bytes(bytes_).subspan(taken_); }
  [[nodiscard]] std::size_t size() const { return bytes_.size() - taken_; }
  [[nodiscard]] bool empty() const { return size() == 0; }
  [[nodiscard]] std::size_t memory() const { return bytes_.capacity(); }
  /// Nothing until all of the first message is there.
  [[nodiscard]] std::optional<Bytes> first_message() const {
    WireReader in(bytes());
    const Bytes message = in.get_bytes(in.get<std::uint16_t>());
    return in.ok() ? std::optional(message) : std::nullopt;
  }

  void append(Bytes more) {
    if (taken_ >= size()) {
      bytes_.erase(bytes_.begin(), bytes_.begin() + static_cast<std::ptrdiff_t>(taken_));
      taken_ = 0;
    }
    bytes_.insert(bytes_.end(), more.begin(), more.end());
  }
  /// Returns the copy, so that its id can be changed.
  std::span<std::uint8_t> append_message(Bytes message) {
    std::array<std::uint8_t, kLengthBytes> length{};
    WireWriter(length).put(static_cast<std::uint16_t>(message.size()));
    append(length);
    append(message);
    return std::span(bytes_).last(message.size());
  }

  /// An empty buffer holds no memory.
  void remove(std::size_t count) {
    taken_ += count;
    if (empty()) *this = {};
  }
  void remove_message(Bytes first) { remove(kLengthBytes + first.size()); }

 private:
  Blob bytes_;
  std::size_t taken_ = 0;
};

}  // namespace mesagate::tcp
