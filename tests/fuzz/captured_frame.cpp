// A payload that is found in a captured frame is whole: it lies within the frame, has the length that its UDP header
// gives, and is not found in a frame that ends any earlier.
#include "generator/capture/frame.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

void run_captured_frame(Bytes input) {
  using generator::Frame;
  using generator::LinkType;
  WireReader in(input);
  const LinkType link = choose(in, LinkType::raw);
  const Bytes bytes = in.rest();
  const Frame frame = generator::decode_frame(link, bytes);
  if (frame.kind != Frame::Kind::udp) return;

  const auto start = static_cast<std::size_t>(frame.payload.data() - bytes.data());
  const std::size_t end = start + frame.payload.size();
  ensure(start >= 28 && end <= bytes.size(), "the payload lies in the frame, behind the headers");
  ensure(WireReader(bytes.subspan(start - 4)).get<std::uint16_t>() == 8 + frame.payload.size(), "it has its length");
  ensure(generator::decode_frame(link, bytes.first(end - 1)).kind == Frame::Kind::truncated, "a lost byte is noticed");
  const Frame bare = generator::decode_frame(LinkType::raw, frame.packet);
  ensure(bare.source == frame.source && std::ranges::equal(bare.payload, frame.payload), "filters see the same packet");
}

std::vector<Blob> captured_frame_seeds() {
  using generator::LinkType;
  const Blob udp = blob_of(0, 1, 0, 2, 0, 10, 0, 0, 'h', 'i');
  const Blob ipv4 = blob_of(0x45, 0, 0, 30, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2);
  Blob ipv6 = blob_of(0x60, 0, 0, 0, 0, 18, 0, 64);
  ipv6.resize(48);
  ipv6[40] = 17;  // in a header of hop-by-hop options
  const auto join = [](std::initializer_list<Blob> parts) {
    WireBuilder out;
    for (const Blob& part : parts) out.put_bytes(part);
    return out.bytes;
  };
  return {join({blob_of(LinkType::ethernet), Blob(12), blob_of(0x81, 0, 0, 1, 8, 0), ipv4, udp}),
          join({blob_of(LinkType::linux_cooked), Blob(14), blob_of(0x86, 0xdd), ipv6, udp}),
          join({blob_of(LinkType::linux_cooked_2, 8, 0), Blob(18), ipv4, udp}),
          join({blob_of(LinkType::loopback), Blob(4), ipv4, udp}), join({blob_of(LinkType::raw), ipv6, udp})};
}

}  // namespace

Target captured_frame_target() { return {"captured-frame", run_captured_frame, captured_frame_seeds}; }

}  // namespace mesagate::fuzz
