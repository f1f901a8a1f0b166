#include "drivers/link/order/stamp.hpp"

#include <algorithm>

namespace mesagate::link::order {
namespace {

constexpr std::uint16_t kYoungFlag = 0x8000;

std::uint32_t get_24_bits(WireReader& in) {
  const std::uint32_t high = in.get<std::uint8_t>();
  return high << 16U | in.get<std::uint16_t>();
}

void put_24_bits(WireWriter& out, std::uint32_t value) {
  out.put(static_cast<std::uint8_t>(value >> 16U));
  out.put(static_cast<std::uint16_t>(value));
}

}  // namespace

Stamp Stamp::read(WireReader& in, Clock::time_point arrival) {
  const auto first = in.get<std::uint16_t>();
  const auto latency = static_cast<std::uint16_t>(first % kYoungFlag);
  in.require(latency != 0 && latency <= kMaxLatencyMs);
  const auto spent = in.get_up_to(latency);
  return {.latency_ms = latency,
          .place = {.series = get_24_bits(in), .number = get_24_bits(in), .is_young = first >= kYoungFlag},
          .deadline = arrival + std::chrono::milliseconds(latency - spent)};
}

// What is left is rounded down, so that many links in a row cannot stretch the latency.
void Stamp::write(WireWriter& out, Clock::time_point arrival) const {
  const std::int64_t left = std::chrono::floor<std::chrono::milliseconds>(deadline - arrival).count();
  out.put(static_cast<std::uint16_t>(place.is_young ? latency_ms | kYoungFlag : latency_ms));
  out.put(static_cast<std::uint16_t>(latency_ms - std::clamp<std::int64_t>(left, 0, latency_ms)));
  put_24_bits(out, place.series);
  put_24_bits(out, place.number);
}

std::optional<Stamp> Stamp::take_trailer(Bytes& payload) {
  if (payload.size() < kTrailerBytes) return std::nullopt;
  WireReader in(payload.last(kTrailerBytes));
  const Clock::time_point arrival(Clock::duration(static_cast<Clock::rep>(in.get<std::uint64_t>())));
  const Stamp stamp = read(in, arrival);
  if (!in.ok()) return std::nullopt;
  payload = payload.first(payload.size() - kTrailerBytes);
  return stamp;
}

void Stamp::append_trailer(Blob& payload, Clock::time_point now) const {
  payload.resize(payload.size() + kTrailerBytes);
  const std::span<std::uint8_t> trailer = std::span(payload).last(kTrailerBytes);
  WireWriter out(trailer);
  out.put(static_cast<std::uint64_t>(now.time_since_epoch().count()));
  write(out, now);
}

}  // namespace mesagate::link::order
