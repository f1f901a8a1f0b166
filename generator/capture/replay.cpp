#include "generator/capture/replay.hpp"

#include <pcap/pcap.h>

#include "generator/capture/flow_table.hpp"
#include "generator/capture/frame.hpp"
#include "generator/port_pool.hpp"
#include "packet/dns/message.hpp"

namespace mesagate::generator {
namespace {

using Pcap = std::unique_ptr<pcap_t, decltype(&::pcap_close)>;

Pcap open_capture(const std::string& path) {
  std::array<char, PCAP_ERRBUF_SIZE> error{};
  Pcap file(::pcap_open_offline_with_tstamp_precision(path.c_str(), PCAP_TSTAMP_PRECISION_NANO, error.data()),
            ::pcap_close);
  if (!file) throw ParseError("cannot read '{}' as pcap or pcapng: {}", path, error.data());
  return file;
}

LinkType link_type_of(const Pcap& file) {
  const int type = ::pcap_datalink(file.get());
  if (type == DLT_EN10MB) return LinkType::ethernet;
  if (type == DLT_LINUX_SLL) return LinkType::linux_cooked;
  if (type == DLT_LINUX_SLL2) return LinkType::linux_cooked_2;
  if (type == DLT_NULL || type == DLT_LOOP) return LinkType::loopback;
  if (type == DLT_RAW || type == DLT_IPV4 || type == DLT_IPV6) return LinkType::raw;
  throw ParseError("the capture's link type is {}, but only Ethernet, Linux cooked, loopback and raw IP can be read",
                   ::pcap_datalink_val_to_description_or_dlt(type));
}

/// It sees a packet from its IP header on, so one expression serves every link type, with VLAN tags or without.
class PacketFilter {
 public:
  explicit PacketFilter(const std::string& expression) {
    const Pcap raw(::pcap_open_dead(DLT_RAW, kDatagramBufferBytes), ::pcap_close);
    if (!raw) throw std::bad_alloc();
    if (::pcap_compile(raw.get(), &program_, expression.c_str(), 1, PCAP_NETMASK_UNKNOWN) != 0)
      throw ParseError("--filter: {}", ::pcap_geterr(raw.get()));
  }
  PacketFilter(const PacketFilter&) = delete;
  PacketFilter& operator=(const PacketFilter&) = delete;
  ~PacketFilter() { ::pcap_freecode(&program_); }

  [[nodiscard]] bool passes(Bytes packet) const {
    const auto size = static_cast<bpf_u_int32>(packet.size());
    const pcap_pkthdr header{{}, size, size};
    return ::pcap_offline_filter(&program_, &header, packet.data()) != 0;
  }

 private:
  bpf_program program_{};
};

class CaptureReplay : public RequestSource {
 public:
  CaptureReplay(const Load& load, CaptureStats& stats)
      : load_(load),
        stats_(stats),
        path_(load.replay.file.value_or("")),
        file_(open_capture(path_)),
        link_(link_type_of(file_)) {
    if (load.replay.filter) filter_.emplace(*load.replay.filter);
  }

  std::optional<Request> next() override {
    const auto request = read_request();
    if (request || !load_.replay.loop || !stats_.error.empty()) return request;
    file_ = open_capture(path_);
    return read_request();
  }

 private:
  std::optional<Request> read_request() {
    pcap_pkthdr* header = nullptr;
    const std::uint8_t* bytes = nullptr;
    int result = 0;
    while ((result = ::pcap_next_ex(file_.get(), &header, &bytes)) == 1) {
      const Frame frame = decode_frame(link_, {bytes, header->caplen});
      if (const auto reason = reason_to_skip(frame)) {
        ++stats_.skipped[*reason];
        continue;
      }
      const auto [number, is_new] = flows_.find_or_add(frame.source, frame.destination);
      return Request{frame.payload, since_first(header->ts), number, is_new};
    }
    if (result == PCAP_ERROR) stats_.error = ::pcap_geterr(file_.get());
    return std::nullopt;
  }

  [[nodiscard]] std::optional<CaptureStats::Reason> reason_to_skip(const Frame& frame) const {
    if (frame.kind == Frame::Kind::not_udp) return CaptureStats::not_udp;
    if (frame.kind == Frame::Kind::fragment) return CaptureStats::fragment;
    if (frame.kind == Frame::Kind::truncated) return CaptureStats::truncated;
    if (filter_ && !filter_->passes(frame.packet)) return CaptureStats::filtered;
    if (load_.dns && !dns::read_query(frame.payload)) return CaptureStats::not_a_query;
    // With nothing else to go by, whoever speaks first is the client.
    const bool is_reply = !filter_ && !load_.dns && !flows_.contains(frame.source, frame.destination) &&
                          flows_.contains(frame.destination, frame.source);
    return is_reply ? std::optional(CaptureStats::reply) : std::nullopt;
  }

  /// A packet whose time lies before that of the one before it follows that one at once.
  Duration since_first(const timeval& stamp) {
    // At the precision that we asked for, tv_usec holds nanoseconds. The limits keep a damaged time from overflowing.
    const Duration time = std::chrono::seconds(std::clamp<std::int64_t>(stamp.tv_sec, INT32_MIN, UINT32_MAX)) +
                          Duration(std::clamp<std::int64_t>(stamp.tv_usec, 0, INT32_MAX));
    if (!first_) first_ = time;
    return latest_ = std::max(latest_, time - *first_);
  }

  const Load& load_;
  CaptureStats& stats_;
  std::string path_;
  Pcap file_;
  LinkType link_;
  std::optional<PacketFilter> filter_;
  FlowTable flows_{max_open_ports()};
  std::optional<Duration> first_;
  Duration latest_{};
};

}  // namespace

std::unique_ptr<RequestSource> replay_capture(const Load& load, CaptureStats& stats) {
  return std::make_unique<CaptureReplay>(load, stats);
}

}  // namespace mesagate::generator
