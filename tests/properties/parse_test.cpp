// What is printed reads back the same.
#include "config/load.hpp"
#include "config/print.hpp"
#include "crypto/key_text.hpp"
#include "tests/properties/support.hpp"

namespace mesagate::test {
namespace {

using namespace std::chrono_literals;

TEST(RoundTrip, Durations) {
  for_all([] {
    const std::array<Duration, 5> units{1ns, 1us, 1ms, 1s, 1min};
    const Duration unit = units.at(between(0, units.size() - 1));
    const Duration duration = unit * between<int>(0, 43200) + (either() ? 0h : 1h * between<int>(0, 720));
    RC_ASSERT(parse_duration(format_duration(duration), 0s, Duration::max()).count() == duration.count());
  });
}

TEST(RoundTrip, Sizes) {
  for_all([] {
    const std::uint64_t bytes = between(0, 1U << 20U) << between(0, 30);
    RC_ASSERT(parse_bytes(format_bytes(bytes), 0, UINT64_MAX) == bytes);
  });
}

TEST(RoundTrip, AddressesAndPrefixes) {
  for_all([] {
    const auto [ip, port] = any_address();
    const HostPorts range{.ip = ip, .ports = {port, either() ? port : between<std::uint16_t>(port, 65535)}};
    RC_ASSERT(parse_host_ports(range.to_string()) == range);
    const Prefix prefix = Prefix::around(ip, between<unsigned>(0, ip.raw().size() * 8));
    RC_ASSERT(parse_prefix(prefix.to_string()) == prefix);
  });
}

TEST(RoundTrip, Keys) {
  for_all([] {
    Key key;
    std::copy_n(any_bytes(key.bytes.size()).begin(), key.bytes.size(), key.bytes.begin());
    RC_ASSERT(parse_key(format_key(key), KeyKind::shared, "") == key);
  });
}

std::string any_probe() { return either() ? " " + any_name() + " " : std::string(text_of(any_bytes(between(0, 4)))); }

config::Network any_network(std::string name) {
  config::Network network{.name = std::move(name),
                          .balance = between<config::Balance>(0, 2),
                          .health = {1ms * between<int>(10, 99999), between<std::uint32_t>(1, 100)},
                          .resolve = 1ms * between<int>(100, 99999),
                          .client_address = between<config::ClientAddress>(0, 3),
                          .follow_port = either(),
                          .exported = either()};
  network.hosts.push_back({.address = {.name = "host", .ports = {53, 53}}, .weight = between<std::uint32_t>(1, 3)});
  if (either()) network.health.send = any_probe();
  if (network.health.send && either()) network.health.expect = any_probe();
  return network;
}

config::Route any_route(const std::string& name, const Ip& listen) {
  config::Route route{
      .from = name, .to = {name}, .priority = between<TrafficClass>(0, 2), .idle = 1ms * between<int>(10, 9999999)};
  if (const Ip client = any_ip(); client.is_v4() == listen.is_v4())
    route.source = config::SharedList<Prefix>({Prefix::around(client, between<unsigned>(0, 32))});
  if (either()) route.replies = between<std::uint16_t>(0, 65534);
  if (either()) route.rate_limit = {between<std::uint32_t>(1, 99999), 1ms * between<int>(1, 99999)};
  if (either()) route.dscp = between<std::uint8_t>(0, 63);
  return route;
}

TEST(RoundTrip, Configs) {
  for_all([] {
    const std::string name = any_name();
    const Address listen = any_address();
    const config::Config config{
        .name = any_name(),
        .dispatchers = between<std::uint32_t>(1, 64),
        .realtime = either(),
        .limits = {between<std::uint32_t>(1, 99999), between<std::uint32_t>(1, 99999), between(1U << 20U, 1U << 30U)},
        .interfaces = {{.name = name, .listen = {.ip = listen.ip, .ports = {listen.port, listen.port}}}},
        .networks = {any_network(name)},
        .routes = {any_route(name, listen.ip)}};
    const config::Config again =
        config::load_text(either() ? config::print(config) : config::print_exactly(config), "f", {});
    RC_ASSERT(again == config);
  });
}

}  // namespace
}  // namespace mesagate::test
