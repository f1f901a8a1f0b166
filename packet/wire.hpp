// Big-endian fields in a byte buffer. Neither side ever leaves its buffer: the first overrun is remembered, further
// reads give zeros, and the caller asks ok() once at the end.
#pragma once

#include <type_traits>

#include "packet/batch.hpp"

namespace mesagate {

template <class Value>
concept WireNumber = std::is_unsigned_v<Value> || std::is_enum_v<Value>;

inline Bytes bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}
inline std::string_view text_of(Bytes bytes) { return {reinterpret_cast<const char*>(bytes.data()), bytes.size()}; }

class WireWriter {
 public:
  explicit WireWriter(std::span<std::uint8_t> buffer) : buffer_(buffer) {}

  template <WireNumber Value>
  void put(Value value) {
    std::array<std::uint8_t, sizeof value> bytes{};
#pragma GCC unroll 8
    for (std::size_t index = 0; index < bytes.size(); ++index) {
      bytes[index] = static_cast<std::uint8_t>(static_cast<std::uint64_t>(value) >> (8 * (bytes.size() - 1 - index)));
    }
    put_bytes(bytes);
  }

  void put_bytes(Bytes bytes) {
    ok_ = ok_ && bytes.size() <= room();
    if (!ok_) return;
    std::copy(bytes.begin(), bytes.end(), buffer_.subspan(used_).begin());
    used_ += bytes.size();
  }

  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] std::size_t room() const { return buffer_.size() - used_; }
  [[nodiscard]] std::span<std::uint8_t> written() const { return buffer_.first(used_); }

 private:
  std::span<std::uint8_t> buffer_;
  std::size_t used_ = 0;
  bool ok_ = true;
};

class WireReader {
 public:
  explicit WireReader(Bytes bytes) : rest_(bytes) {}

  template <WireNumber Value>
  Value get() {
    const Bytes bytes = get_bytes(sizeof(Value));
    if (!ok_) return Value{};
    std::uint64_t value = 0;
#pragma GCC unroll 8
    for (std::size_t index = 0; index < sizeof(Value); ++index) value = value << 8U | bytes[index];
    return static_cast<Value>(value);
  }

  Bytes get_bytes(std::size_t count) {
    require(count <= rest_.size());
    if (!ok_) return {};
    return std::exchange(rest_, rest_.subspan(count)).first(count);
  }

  /// Treats a field that makes no sense like an overrun.
  void require(bool condition) {
    ok_ = ok_ && condition;
    if (!ok_) rest_ = {};
  }

  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] Bytes rest() const { return rest_; }

 private:
  Bytes rest_;
  bool ok_ = true;
};

}  // namespace mesagate
