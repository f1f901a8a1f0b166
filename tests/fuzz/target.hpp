// What the fuzz targets share. Those that take a series of steps read them with a WireReader, which gives zeros once
// the input is used up.
#pragma once

#include <string_view>

#include "base/wire.hpp"
#include "log/log.hpp"

namespace mesagate::fuzz {

struct Target {
  std::string_view name;
  void (*run)(Bytes input) = nullptr;
  std::vector<Blob> (*seeds)() = nullptr;
};

Target capture_records_target();
Target config_target();
Target source_file_target();
Target include_target();
Target link_target();
Target link_rx_target();
Target reassembly_target();
Target protect_target();
Target retransmit_target();
Target order_target();
Target rate_target();
Target routing_target();
Target hand_over_target();
Target http_target();
Target http_status_target();
Target control_request_target();
Target dns_target();
Target dns_message_target();
Target dns_stream_target();
Target quic_target();
Target forwarder_target();
Target route_filter_target();
Target query_list_target();
Target captured_frame_target();

/// Aborts if the claim is false, so that the fuzzer saves the input.
void ensure(bool holds, std::string_view claim);

/// One log for all inputs, which writes nothing.
Log& silent_log();

/// One of the options, whatever the next byte is. Once the input is used up, it is the first.
template <class Option>
Option pick(WireReader& in, std::initializer_list<Option> options) {
  return std::span(options)[in.get<std::uint8_t>() % options.size()];
}

/// One of the enumerators up to `last`, whatever the next byte is.
template <class Choice>
Choice choose(WireReader& in, Choice last) {
  return static_cast<Choice>(in.get<std::uint8_t>() % (static_cast<unsigned>(last) + 1));
}

/// A length and that many bytes, in an allocation of just that size, so that the sanitizer sees any overrun.
inline Blob take_blob(WireReader& in) {
  const std::size_t size = in.get<std::uint16_t>() % 2048U;
  const Bytes bytes = in.get_bytes(std::min(size, in.rest().size()));
  return {bytes.begin(), bytes.end()};
}

/// For seeds: a byte for each number or enumerator.
template <class... Values>
Blob blob_of(Values... values) {
  return {static_cast<std::uint8_t>(values)...};
}

inline void put_blob(WireBuilder& out, Bytes bytes) { out.put_text<std::uint16_t>(text_of(bytes)); }

}  // namespace mesagate::fuzz
