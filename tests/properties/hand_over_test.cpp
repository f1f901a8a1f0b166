#include "tests/properties/golden_hand_over.hpp"
#include "tests/properties/sample_hand_over.hpp"
#include "tests/properties/support.hpp"

namespace mesagate::test {
namespace {

TEST(HandOverFormat, VersionOneAlwaysDecodesToTheSameValues) {
  const HandOver state = HandOver::decode(from_hex(kVersionOne));
  EXPECT_TRUE(state == version_one_sample());
  EXPECT_EQ(state.running_config().interfaces.at(0).key_files.at(0).key, state.keys.at("mesh.key"));
}

TEST(HandOverFormat, VersionTwoAlwaysDecodesToTheSameValues) {
  static_assert(HandOver::kVersion == 2, "add the new version's bytes beside the old");
  EXPECT_TRUE(HandOver::decode(from_hex(kVersionTwo)) == version_two_sample());
}

TEST(HandOverFormat, NoPartOfVersionOneIsTakenForTheWhole) {
  const Blob bytes = from_hex(kVersionOne);
  for (std::size_t size = 0; size < bytes.size(); ++size)
    EXPECT_THROW(HandOver::decode(Bytes(bytes).first(size)), std::runtime_error) << size;
}

TEST(HandOverFormat, CarriesEveryField) {
  EXPECT_TRUE(HandOver::decode(sample_hand_over().encode()) == sample_hand_over());
}

SessionRecord any_session(int& last_descriptor) {
  SessionRecord session{
      .flow = {any<DriverId>(), any_address(), any_address(), any<std::uint16_t>(), any<GatewayId>(), any<NetworkId>()},
      .id = any<SessionId>(),
      .origin_id = any<SessionId>(),
      .idle = Duration(between(0, 1ULL << 60U)),
      .replies_due = any<std::int64_t>(),
      .activity = {.last = Clock::time_point(Duration(between(0, 1ULL << 60U)))}};
  if (either()) session.replies = any<std::uint16_t>();
  for (std::size_t count = between(0, 2); count != 0; --count) {
    session.legs.push_back({any<NetworkId>(),
                            between<LegRecord::Kind>(0, 4),
                            any_address(),
                            any<GatewayId>(),
                            either() ? -1 : ++last_descriptor,
                            {between<UpstreamOptions::AcceptsFrom>(0, 4), either(), any<std::uint32_t>()},
                            any<std::uint16_t>(),
                            either()});
  }
  return session;
}

TEST(RoundTrip, HandOversButNoPartOfOne) {
  for_all([] {
    HandOver state = sample_hand_over();
    int last_descriptor = 100;
    state.file = text_of(any_bytes(between(0, 4)));
    state.admin = either() ? -1 : ++last_descriptor;
    state.listeners[{any_name(), any<std::uint16_t>(), any<std::uint8_t>()}] = ++last_descriptor;
    state.router.mesh.neighbours[any_name()].resize(between(0, 2), {any_address(), any_ip()});
    state.lifetime.retired_packets.dropped.at(between(0, kDropReasons - 1)) = any<std::uint64_t>();
    state.router.dns.addresses[any_name()].resize(between(0, 2), any_ip());
    HostSnapshot& host = state.router.hosts.emplace_back(HostSnapshot{any_name(), any_name()});
    host.health.state = between<HostHealth::State>(0, 2);
    host.health.reason = between<DownReason>(0, 5);
    if (either()) host.ip = any_ip();
    state.lifetime.retired_latency.counts.at(between(0, LatencyHistogram::kBounds)) = any<std::uint64_t>();
    state.sessions.resize(between(0, 2));
    for (SessionRecord& session : state.sessions) session = any_session(last_descriptor);

    const Blob bytes = state.encode();
    RC_ASSERT(HandOver::decode(bytes) == state);
    const Bytes part = Bytes(bytes).first(between(0, bytes.size() - 1));
    RC_ASSERT_THROWS_AS(HandOver::decode(part), std::runtime_error);
  });
}

}  // namespace
}  // namespace mesagate::test
