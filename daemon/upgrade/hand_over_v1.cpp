// Reads version 1 of the hand-over, which has big-endian fields in a fixed order, without names.
//
// Released binaries write it, so it never changes. The width of each field and the number of each enumerator are
// spelled out here rather than taken from the structs, which are therefore free to change.
#include "daemon/upgrade/hand_over.hpp"

namespace mesagate {
namespace {

class VersionOneReader {
 public:
  explicit VersionOneReader(WireReader& in) : in_(in) {}

  HandOver hand_over() {
    HandOver state;
    state.file = text();
    state.config_text = text();
    for_each_item([&] { fill(state.keys[text()].bytes); });
    state.admin = descriptor();
    for_each_item([&] {
      InterfaceSnapshot& interface = state.interfaces[text()];
      interface.driver = DriverId{u32()};
    });
    for_each_item([&] {
      const ListenerName name{.interface = text(), .port = u16(), .slot = u8()};
      state.listeners[name] = descriptor();
    });
    state.router = router();
    state.lifetime = lifetime();
    state.sessions_numbered = u64();
    for_each_item([&] { state.sessions.push_back(session()); });
    return state;
  }

 private:
  RouterSnapshot router() {
    RouterSnapshot router;
    router.mesh.gateway = GatewayId{u64()};
    router.mesh.seqno = u16();
    for_each_item([&] {
      auto& neighbours = router.mesh.neighbours[text()];
      for_each_item([&] { neighbours.push_back({.remote = address(), .local = ip()}); });
    });
    for_each_item([&] {
      std::vector<Ip>& addresses = router.dns.addresses[text()];
      addresses = {ip()};
    });
    return router;
  }

  LifetimeStats lifetime() {
    LifetimeStats lifetime;
    lifetime.started = Clock::time_point(duration());
    lifetime.events.add("reloads.done", u64());
    lifetime.events.add("reloads.failed", u64());
    lifetime.events.add("upgrades.done", u64());
    lifetime.events.add("upgrades.failed", u64());
    PacketStats& packets = lifetime.retired_packets;
    packets.received = u64();
    packets.copied = u64();
    packets.forwarded = u64();
    packets.lost_in_kernel = u64();
    for_each_item([&] {
      const std::string name = text();
      const std::uint64_t count = u64();
      for (std::size_t reason = 0; reason < kDropReasons; ++reason) {
        if (name == name_of(static_cast<DropReason>(reason))) packets.dropped.at(reason) = count;
      }
    });
    return lifetime;
  }

  SessionRecord session() {
    SessionRecord session;
    session.flow.driver = DriverId{u32()};
    session.flow.client = address();
    session.flow.local = address();
    session.flow.port_offset = u16();
    session.flow.origin = GatewayId{u64()};
    session.flow.network = NetworkId{u64()};
    session.id = SessionId{u64()};
    session.origin_id = SessionId{u64()};
    session.idle = duration();
    const bool has_replies = flag();
    const std::uint16_t replies = u16();
    if (has_replies) session.replies = replies;
    session.replies_due = static_cast<std::int64_t>(u64());
    session.activity.last = Clock::time_point(duration());
    for_each_item([&] { session.legs.push_back(leg()); });
    return session;
  }

  LegRecord leg() {
    using Kind = LegRecord::Kind;
    using AcceptsFrom = UpstreamOptions::AcceptsFrom;
    LegRecord leg;
    leg.network = NetworkId{u64()};
    leg.kind = one_of(std::array{Kind::nowhere, Kind::host, Kind::group, Kind::gateway});
    leg.address = address();
    leg.exit = GatewayId{u64()};
    leg.descriptor = descriptor();
    leg.options.accepts_from = one_of(std::array{AcceptsFrom::host_and_port, AcceptsFrom::host, AcceptsFrom::anyone});
    leg.options.transparent = flag();
    leg.options.device = u32();
    leg.followed_port = u16();
    leg.used = flag();
    return leg;
  }

  /// A list begins with its length, which is not believed: the items end where the bytes do.
  template <class ReadItem>
  void for_each_item(ReadItem read_item) {
    for (std::uint32_t count = u32(); count != 0 && in_.ok(); --count) read_item();
  }

  template <class Enum, std::size_t Count>
  Enum one_of(const std::array<Enum, Count>& values) {
    return values.at(in_.get_up_to<std::uint8_t>(Count - 1));
  }

  template <std::size_t Size>
  void fill(std::array<std::uint8_t, Size>& bytes) {
    const Bytes found = in_.get_bytes(Size);
    std::copy(found.begin(), found.end(), bytes.begin());
  }

  Ip ip() {
    Ip ip;
    fill(ip.bytes);
    ip.scope = u32();
    return ip;
  }
  Address address() { return {.ip = ip(), .port = u16()}; }
  Duration duration() { return Duration(in_.get_up_to<std::uint64_t>(HandOver::kLongestTime.count())); }
  std::string text() { return std::string(in_.get_text<std::uint32_t>()); }
  int descriptor() { return static_cast<int>(u32()); }
  bool flag() { return u8() != 0; }
  std::uint8_t u8() { return in_.get<std::uint8_t>(); }
  std::uint16_t u16() { return in_.get<std::uint16_t>(); }
  std::uint32_t u32() { return in_.get<std::uint32_t>(); }
  std::uint64_t u64() { return in_.get<std::uint64_t>(); }

  WireReader& in_;
};

}  // namespace

HandOver read_hand_over_v1(WireReader& in) { return VersionOneReader(in).hand_over(); }

}  // namespace mesagate
