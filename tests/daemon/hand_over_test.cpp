// How the hand-over treats what other releases write. An independent CBOR library plays those releases.
#include <gmock/gmock.h>

#include <nlohmann/json.hpp>

#include "tests/properties/sample_hand_over.hpp"

namespace mesagate::test {
namespace {

class OtherRelease : public testing::Test {
 public:
  static constexpr std::size_t kHeaderBytes = 21;

  [[nodiscard]] HandOver decode(const Blob& body) const {
    Blob bytes(written.begin(), written.begin() + kHeaderBytes);
    bytes.insert(bytes.end(), body.begin(), body.end());
    return HandOver::decode(bytes);
  }
  [[nodiscard]] HandOver decode() const { return decode(nlohmann::json::to_cbor(fields)); }

  HandOver expected = sample_hand_over();
  Blob written;
  nlohmann::json fields;

  void SetUp() override {
    // The library shortens a double that a float can hold, which the hand-over never does.
    expected.lifetime.retired_latency.seconds = 0.1;
    written = expected.encode();
    fields = nlohmann::json::from_cbor(written.begin() + kHeaderBytes, written.end());
  }
};

TEST_F(OtherRelease, MayWriteTheFieldsInAnyOrder) {
  EXPECT_EQ(fields["sessions"][0]["legs"][0]["kind"], "gateway");
  EXPECT_EQ(fields["sessions"][0]["replies_due"], -38);
  EXPECT_TRUE(decode() == expected);
}

TEST_F(OtherRelease, FindsEachCounterUnderTheNameThatItWasReleasedWith) {
  const EventCounts& events = expected.lifetime.events;
  const nlohmann::json& lifetime = fields["lifetime"];
  EXPECT_EQ(lifetime.at("failed_reloads"), events.of("reloads.failed"));
  EXPECT_EQ(lifetime.at("evictions"), events.of("sessions_evicted"));
  EXPECT_EQ(lifetime.at("ports_reused_early"), events.of("ports_reused_early"));
  EXPECT_EQ(lifetime.at("quic").at("migrations.search"), events.of("quic.migrations.search"));
}

TEST_F(OtherRelease, MayAddFieldsOfAnyTypeAnywhere) {
  const auto unknown = nlohmann::json::parse(R"({"a": [1, -70000, 2.5, 0.1, null, true, "text", {"b": [[], {}]}]})");
  fields["future"] = fields["hosts"][0]["health"]["future"] = fields["sessions"][0]["legs"][0]["future"] = unknown;
  fields["lifetime"]["packets"]["dropped"]["future_reason"] = 1;
  EXPECT_TRUE(decode() == expected);
}

TEST_F(OtherRelease, LeavesDefaultsForMissingFieldsAndUnknownEnumerators) {
  fields.erase("routes");
  fields["sessions"][0]["legs"][0].erase("descriptor");
  fields["hosts"][0]["health"]["state"] = "future";
  expected.router.routes.clear();
  expected.sessions[0].legs[0].descriptor = -1;
  expected.router.hosts[0].health.state = HostHealth::State::up;
  EXPECT_TRUE(decode() == expected);
}

TEST_F(OtherRelease, IsRefusedIfAValueDoesNotFitItsField) {
  const nlohmann::json good = fields;
  for (const auto& [path, value] :
       std::vector<std::pair<const char*, nlohmann::json>>{{"/admin", "3"},
                                                           {"/admin", STDERR_FILENO},
                                                           {"/admin", good["listeners"][0]["descriptor"]},
                                                           {"/listeners/0/port", 65536},
                                                           {"/sessions/0/idle", INT64_MAX},
                                                           {"/sessions/0/client/ip", nlohmann::json::binary({1, 2, 3})},
                                                           {"/keys/mesh.key", nlohmann::json::binary({1, 2, 3})}}) {
    fields = good;
    fields[nlohmann::json::json_pointer(path)] = value;
    EXPECT_THROW(static_cast<void>(decode()), std::runtime_error) << path;
  }
}

TEST_F(OtherRelease, CannotExhaustTheStackOrMemory) {
  constexpr std::uint8_t kArrayOfOne = 0x81;
  Blob deep{0xa1, 0x61, 'x'};  // {"x":
  deep.resize(200'000, kArrayOfOne);
  deep.push_back(0);
  EXPECT_TRUE(decode(deep).sessions.empty());
  // {"sessions": an array that claims four billion items
  const Blob boast{0xa1, 0x68, 's', 'e', 's', 's', 'i', 'o', 'n', 's', 0x9a, 0xff, 0xff, 0xff, 0xff};
  EXPECT_THROW(static_cast<void>(decode(boast)), std::runtime_error);
}

TEST_F(OtherRelease, IsToldWhichVersionsThisOneReads) {
  written.at(kHeaderBytes - 1) = 3;
  EXPECT_THAT([&] { static_cast<void>(decode()); },
              testing::ThrowsMessage<std::runtime_error>(
                  testing::StrEq("the hand-over has version 3, and this binary reads versions 1 to 2")));
}

}  // namespace
}  // namespace mesagate::test
