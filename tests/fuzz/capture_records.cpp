// Whatever `mesagate capture` takes for a record becomes whole blocks of pcapng, and reads back the same once written.
#include "cli/pcapng.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

void check_pcapng_blocks(Bytes blocks) {
  while (!blocks.empty()) {
    std::uint32_t length = 0;
    ensure(blocks.size() >= 12, "a block has a type and two lengths");
    std::memcpy(&length, &blocks[4], sizeof length);
    ensure(length >= 12 && length % 4 == 0 && length <= blocks.size(), "a block is whole");
    ensure(std::ranges::equal(blocks.subspan(4, 4), blocks.subspan(length - 4, 4)), "its two lengths agree");
    blocks = blocks.subspan(length);
  }
}

std::optional<capture::Record> take_if_valid(Bytes& stream) try {
  return capture::take_record(stream);
} catch (const std::runtime_error&) {
  return std::nullopt;
}

void run_capture_records(Bytes input) {
  client::Pcapng pcapng;
  Blob blocks = pcapng.begin("fuzz", {});
  while (const std::optional<capture::Record> record = take_if_valid(input)) {
    const auto* packet = std::get_if<capture::PacketRecord>(&*record);
    if (packet == nullptr) continue;
    pcapng.add(*packet, blocks);
    Blob written;
    append(written, *packet);
    Bytes stream = written;
    const auto again = std::get<capture::PacketRecord>(capture::take_record(stream).value());
    ensure(again.from == packet->from && again.to == packet->to && std::ranges::equal(again.payload, packet->payload),
           "a record reads back the same");
  }
  check_pcapng_blocks(blocks);
}

std::vector<Blob> capture_records_seeds() {
  Blob stream;
  append(stream,
         capture::PacketRecord{.interface = "wan", .drop_reason = "denied", .length = 2, .payload = bytes_of("hi")});
  append(stream, capture::SkippedRecord{1});
  append(stream, capture::EndRecord{"stop"});
  return {stream};
}

}  // namespace

Target capture_records_target() { return {"capture-records", run_capture_records, capture_records_seeds}; }

}  // namespace mesagate::fuzz
