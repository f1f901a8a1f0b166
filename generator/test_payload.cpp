#include "generator/test_payload.hpp"

namespace mesagate::generator {
namespace {

constexpr std::size_t kPatternShifts = 251;

/// Spreads every input bit over the result. It guards against accidents, not against people.
constexpr std::uint64_t mix(std::uint64_t value) {
  value = (value ^ value >> 32U) * 0x9e3779b97f4a7c15;
  return (value ^ value >> 29U) * 0x9e3779b97f4a7c15;
}

std::uint32_t checksum_of(const TestPayload& payload, std::size_t size) {
  const std::uint64_t identity = std::uint64_t{payload.run} << 32U | std::uint64_t{payload.flow} << 16U | size;
  return static_cast<std::uint32_t>(
      mix(mix(mix(identity) + payload.sequence) + static_cast<std::uint64_t>(payload.sent_at)) >> 32U);
}

Bytes pattern() {
  static const auto bytes = [] {
    std::array<std::uint8_t, kDatagramBufferBytes + kPatternShifts> made{};
    for (std::size_t index = 0; index < made.size(); ++index)
      made[index] = static_cast<std::uint8_t>(mix(index + 1) >> 56U);
    return made;
  }();
  return bytes;
}

}  // namespace

TestPayload::Header TestPayload::header(std::size_t size) const {
  Header bytes{};
  WireWriter writer(bytes);
  writer.put(run);
  writer.put(std::uint64_t{flow} << 48U | sequence);
  writer.put(static_cast<std::uint64_t>(sent_at));
  writer.put(checksum_of(*this, size));
  return bytes;
}

Bytes TestPayload::body(std::size_t size) const {
  return pattern().subspan((sequence + 97 * std::uint64_t{flow}) % kPatternShifts, size - kHeaderBytes);
}

std::optional<TestPayload> TestPayload::read(Bytes datagram) {
  WireReader reader(datagram);
  TestPayload payload{.run = reader.get<std::uint32_t>()};
  const auto flow_and_sequence = reader.get<std::uint64_t>();
  payload.flow = static_cast<std::uint16_t>(flow_and_sequence >> 48U);
  payload.sequence = flow_and_sequence << 16U >> 16U;
  payload.sent_at = static_cast<std::int64_t>(reader.get<std::uint64_t>());
  if (reader.get<std::uint32_t>() != checksum_of(payload, datagram.size()) || !reader.ok()) return std::nullopt;
  return payload;
}

bool TestPayload::body_is_intact(Bytes datagram) const {
  const Bytes expected = body(datagram.size());
  return std::memcmp(expected.data(), datagram.data() + kHeaderBytes, expected.size()) == 0;
}

std::int64_t wall_clock_ns(Clock::time_point time) {
  static const std::chrono::nanoseconds offset =
      std::chrono::system_clock::now().time_since_epoch() - Clock::now().time_since_epoch();
  return (time.time_since_epoch() + offset).count();
}

}  // namespace mesagate::generator
