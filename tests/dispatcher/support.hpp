// A lane's forwarder between a real router and the in-memory driver, on a virtual clock.
#pragma once

#include <gmock/gmock.h>

#include "config/load.hpp"
#include "dispatcher/features.hpp"
#include "router/router.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/memory_driver.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::test {

class ForwarderTest : public testing::Test {
 protected:
  static constexpr DriverId kDriver{2};

  ForwarderTest() { forwarder_.tx_queues().attach(kDriver, driver_); }

  /// The routes come from the interface "in". The sessions are left for their next datagrams to bring up to date.
  void install(const std::string& text) {
    const auto config = std::make_shared<config::Config>(
        config::load_text("interfaces: {in: {listen: '192.0.2.100:53'}}\n" + text, "f", {}));
    budget_.sessions.set_limit(config->limits.sessions);
    needed_.add(*config);
    features_.install(needed_);
    router_.install(config, {{"in", {kDriver}}}, {});
  }
  void configure(const std::string& text) {
    install(text);
    forwarder_.sessions().review(forwarder_.sessions().ids(), now_);
  }

  /// Forwards what the driver has received, as one batch.
  std::vector<MemoryDriver::Sent> pump() {
    driver_.deliver();
    while (const BatchPtr batch = inbox_.collect()) forwarder_.forward(*batch, now_);
    return driver_.take_sent();
  }

  std::vector<MemoryDriver::Sent> request(std::string_view client, std::string_view payload = "request",
                                          std::uint8_t tos = 0) {
    driver_.receive_from_client(at(client), front_, payload, tos);
    return pump();
  }

  Egress egress_of(std::string_view client) { return request(client).at(0).egress; }

  std::vector<MemoryDriver::Sent> reply(const Egress& egress, std::string_view payload = "reply") {
    driver_.receive_from_host(egress.upstream, payload);
    return pump();
  }

  /// Makes the sessions anew from their records, as an upgrade does.
  void hand_over_sessions() {
    std::vector<SessionRecord> records;
    forwarder_.sessions().record(forwarder_.sessions().ids(), records);
    forwarder_.sessions().release([](const Session& /*session*/) { return true; }, now_);
    for (const SessionRecord& record : records) forwarder_.restore(record);
  }

  void pass(Duration time) {
    now_ += time;
    while (forwarder_.sessions().next_expiry() <= now_) forwarder_.sessions().expire(now_);
  }

  [[nodiscard]] std::uint64_t dropped(DropReason reason) const { return forwarder_.stats().dropped_for(reason); }

  const Address front_ = at("192.0.2.100:53");
  Clock::time_point now_{1h};
  KeptLog kept_;
  BufferPool pool_{1U << 20U};
  Inbox inbox_;
  MemoryDriver driver_{kDriver, pool_, all_into(inbox_), kept_.log};
  Router router_{kept_.log, {.look_up = [](const DnsQuestion& question) { return DnsAnswer{question}; }}};
  SessionBudget budget_;
  Forwarder forwarder_{LaneId{}, {router_, budget_, kept_.log}};
  NeededFeatures needed_;
  Features features_{forwarder_};
};

}  // namespace mesagate::test
