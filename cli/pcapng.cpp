#include "cli/pcapng.hpp"

#include <net/ethernet.h>

#include <system_error>

namespace mesagate::client {
namespace {

using capture::PacketRecord;

// The blocks are in this machine's byte order, as is usual. The section header says which that is.
class PcapngBlock {
 public:
  explicit PcapngBlock(std::uint32_t type) { put(type).put(std::uint32_t{0}); }

  PcapngBlock& put(auto number) { return put_bytes(bytes_of_object(number)); }
  PcapngBlock& put_bytes(Bytes bytes) {
    const std::size_t used = bytes_.size();
    bytes_.resize(used + bytes.size());
    std::copy(bytes.begin(), bytes.end(), std::span(bytes_).subspan(used).begin());
    return *this;
  }
  PcapngBlock& pad() {
    bytes_.resize((bytes_.size() + 3) / 4 * 4);
    return *this;
  }
  PcapngBlock& option(std::uint16_t code, Bytes value) {
    return put(code).put(static_cast<std::uint16_t>(value.size())).put_bytes(value).pad();
  }

  void append_to(Blob& blocks) {
    option(0, {});
    const auto length = static_cast<std::uint32_t>(bytes_.size() + sizeof(std::uint32_t));
    put(length);
    std::memcpy(&bytes_[sizeof(std::uint32_t)], &length, sizeof length);
    blocks.insert(blocks.end(), bytes_.begin(), bytes_.end());
  }

 private:
  Blob bytes_;
};

constexpr std::uint32_t kSectionHeader = 0x0a0d0d0a;
constexpr std::uint32_t kInterfaceDescription = 1;
constexpr std::uint32_t kInterfaceStatistics = 5;
constexpr std::uint32_t kEnhancedPacket = 6;

constexpr std::uint16_t kComment = 1;
constexpr std::uint16_t kApplication = 4;
constexpr std::uint16_t kInterfaceName = 2;
constexpr std::uint16_t kInterfaceText = 3;
constexpr std::uint16_t kTimeResolution = 9;
constexpr std::uint16_t kPacketFlags = 2;
constexpr std::uint16_t kStartTime = 2;
constexpr std::uint16_t kEndTime = 3;
constexpr std::uint16_t kReceived = 4;
constexpr std::uint16_t kMissed = 5;

std::array<std::uint32_t, 2> timestamp_of(std::chrono::nanoseconds time) {
  const auto count = static_cast<std::uint64_t>(time.count());
  return {static_cast<std::uint32_t>(count >> 32U), static_cast<std::uint32_t>(count)};
}

/// RFC 1071. Only the last part may have an odd length.
std::uint16_t internet_checksum(std::initializer_list<Bytes> parts) {
  std::uint64_t sum = 0;
  for (const Bytes part : parts) {
    for (std::size_t index = 0; index < part.size(); index += 2)
      sum += part[index] * 256U + (index + 1 < part.size() ? part[index + 1] : 0U);
  }
  while (sum > UINT16_MAX) sum = (sum & UINT16_MAX) + (sum >> 16U);
  return static_cast<std::uint16_t>(~sum);
}

struct MadeUpFrame {
  Blob headers;
  Bytes payload;
  std::size_t length = 0;  // with what the snap length has cut off
};

// An address that the gateway does not know is all zeros, and takes the family of the other one.
MadeUpFrame frame_of(const PacketRecord& packet) {
  constexpr std::size_t kEthernetAddresses = 12;
  constexpr std::size_t kIpv4Header = 20;
  constexpr std::size_t kUdpHeader = 8;
  constexpr std::uint8_t kHopLimit = 64;
  constexpr std::uint8_t kUdp = IPPROTO_UDP;
  const auto fits_v4 = [](const Ip& ip) { return ip.is_v4() || ip.is_any(); };
  const bool is_v4 = fits_v4(packet.from.ip) && fits_v4(packet.to.ip);
  WireBuilder addresses;
  for (const Ip& ip : {packet.from.ip, packet.to.ip})
    addresses.put_bytes(Bytes((ip.is_any() ? Ip() : ip).bytes).last(is_v4 ? 4 : 16));

  // What was dropped for being too large is cut to what its header can describe.
  const std::size_t size = std::min<std::size_t>(packet.length, UINT16_MAX - kUdpHeader - (is_v4 ? kIpv4Header : 0));
  const Bytes payload = packet.payload.first(std::min(size, packet.payload.size()));
  const auto udp_length = static_cast<std::uint16_t>(kUdpHeader + size);
  WireBuilder out;
  out.bytes.resize(kEthernetAddresses);
  out.put(is_v4 ? std::uint16_t{ETHERTYPE_IP} : std::uint16_t{ETHERTYPE_IPV6});
  const std::size_t ip_start = out.bytes.size();
  if (is_v4) {
    out.put(static_cast<std::uint16_t>(0x4500U | packet.tos));
    out.put(static_cast<std::uint16_t>(kIpv4Header + udp_length));
    out.put(std::uint32_t{0});
    out.put(kHopLimit);
    out.put(kUdp);
    out.put(internet_checksum({Bytes(out.bytes).subspan(ip_start), addresses.bytes}));
  } else {
    out.put(0x60000000U | std::uint32_t{packet.tos} << 20U);
    out.put(udp_length);
    out.put(kUdp);
    out.put(kHopLimit);
  }
  out.put_bytes(addresses.bytes);

  WireBuilder udp;
  udp.put(packet.from.port);
  udp.put(packet.to.port);
  udp.put(udp_length);
  WireBuilder pseudo_header;
  pseudo_header.put(std::uint16_t{kUdp});
  pseudo_header.put(udp_length);
  const std::uint16_t checksum = internet_checksum({addresses.bytes, pseudo_header.bytes, udp.bytes, payload});
  udp.put(checksum == 0 ? std::uint16_t{UINT16_MAX} : checksum);
  out.put_bytes(udp.bytes);
  const std::size_t length = out.bytes.size() + size;
  return {std::move(out.bytes), payload, length};
}

std::pair<std::string_view, std::string_view> name_and_description_of(capture::Side side) {
  switch (side) {
    case capture::Side::clients: return {"clients", "between the clients and the gateway"};
    case capture::Side::hosts: return {"hosts", "between the gateway and the hosts"};
    case capture::Side::link: return {"link", "what crosses the link, in clear"};
    case capture::Side::frames: return {"frames", "the link's frames that were dropped"};
  }
  return {};
}

}  // namespace

Blob Pcapng::begin(std::string_view application, std::chrono::nanoseconds now) {
  constexpr std::uint32_t kByteOrderMagic = 0x1a2b3c4d;
  began_ = now;
  Blob blocks;
  PcapngBlock(kSectionHeader)
      .put(kByteOrderMagic)
      .put(std::array<std::uint16_t, 2>{1, 0})  // the version
      .put(std::int64_t{-1})                    // the section's length is not known
      .option(kApplication, bytes_of(application))
      .append_to(blocks);
  describe("mesagate", "the whole gateway, for the count of skipped datagrams", blocks);
  return blocks;
}

Pcapng::Interface& Pcapng::describe(const std::string& name, std::string_view description, Blob& blocks) {
  // Raw IP would do, but libpcap 1.10.3 refuses a file that has two interfaces of that type.
  constexpr std::uint16_t kEthernet = 1;
  constexpr std::uint32_t kSnapLength = 262144;
  constexpr std::uint8_t kNanoseconds = 9;
  const auto [place, is_new] = interfaces_.try_emplace(name, Interface{static_cast<std::uint32_t>(interfaces_.size())});
  if (is_new) {
    PcapngBlock(kInterfaceDescription)
        .put(std::array<std::uint16_t, 2>{kEthernet, 0})
        .put(kSnapLength)
        .option(kInterfaceName, bytes_of(name))
        .option(kInterfaceText, bytes_of(name + ": " + std::string(description)))
        .option(kTimeResolution, bytes_of_object(kNanoseconds))
        .append_to(blocks);
  }
  return place->second;
}

void Pcapng::add(const PacketRecord& packet, Blob& blocks) {
  const auto [side, description] = name_and_description_of(packet.side);
  Interface& interface = describe(std::string(packet.interface) + "/" + std::string(side), description, blocks);
  ++interface.packets;

  const MadeUpFrame frame = frame_of(packet);
  const std::uint32_t direction = packet.outgoing ? 2 : 1;
  PcapngBlock block(kEnhancedPacket);
  block.put(interface.number)
      .put(timestamp_of(packet.time))
      .put(static_cast<std::uint32_t>(frame.headers.size() + frame.payload.size()))
      .put(static_cast<std::uint32_t>(frame.length))
      .put_bytes(frame.headers)
      .put_bytes(frame.payload)
      .pad()
      .option(kPacketFlags, bytes_of_object(direction));
  if (!packet.drop_reason.empty()) {
    std::string comment = "dropped: " + std::string(packet.drop_reason);
    if (packet.error != 0) comment += " (" + std::generic_category().message(packet.error) + ")";
    block.option(kComment, bytes_of(comment));
  }
  block.append_to(blocks);
}

Blob Pcapng::end(std::uint64_t skipped, std::chrono::nanoseconds now) const {
  Blob blocks;
  for (const auto& [name, interface] : interfaces_) {
    const std::uint64_t missed = interface.number == 0 ? skipped : 0;
    PcapngBlock(kInterfaceStatistics)
        .put(interface.number)
        .put(timestamp_of(now))
        .option(kStartTime, bytes_of_object(timestamp_of(began_)))
        .option(kEndTime, bytes_of_object(timestamp_of(now)))
        .option(kReceived, bytes_of_object(interface.packets + missed))
        .option(kMissed, bytes_of_object(missed))
        .append_to(blocks);
  }
  return blocks;
}

}  // namespace mesagate::client
