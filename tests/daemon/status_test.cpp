// One status, as /metrics and /status show it.
#include <gmock/gmock.h>

#include <nlohmann/json.hpp>
#include <sstream>

#include "daemon/admin/metrics.hpp"
#include "daemon/admin/status_json.hpp"

namespace mesagate::test {
namespace {

Status sample_status() {
  using namespace std::chrono_literals;
  Status status{.name = "west",
                .sessions = 1,
                .events = {{"sessions_evicted", 2}, {"quic.migrations.search", 21}},
                .packets = {.received = 3}};
  status.packets.dropped.at(static_cast<std::size_t>(DropReason::no_route)) = 4;
  status.interfaces = {{R"(a"b\c)", "udp", ":53", status.packets}, {":exit", "udp", "", {}}};
  status.latency.add(4us, 5);
  status.latency.add(5us, 6);
  status.latency.add(1h, 7);
  status.router.hosts = {{"dns", "ns.example:53", std::nullopt, false, 8, 9, {{10, 11}, {12, 13}}}};
  DnsCounters answered;
  answered.count_answer(dns::Rcode::nxdomain, 2ms);
  answered.count_answer(dns::Rcode::nxdomain, 10ms);
  answered.count_retry();
  status.router.hosts.push_back({.network = "dns",
                                 .host = "busy:53",
                                 .address = {},
                                 .traffic = {},
                                 .weight = 0,
                                 .dns = answered.read(),
                                 .open_queries = 22});
  status.router.routes = {{"front", "any", 0, {"dns", "copy"}, {{14, 15}, {16, 17}}}};
  status.router.links = {{"wan", "east", "192.0.2.1:7700", "up", 18, 1500us}, {"wan", "", "north:7700", "dialling"}};
  status.router.links.front().paths.emplace_back().round_trip = 1500us;
  status.router.networks = {{"dns", {}, "its hosts are down"},
                            {"far", {{"east", "east", "wan", 19}, {"south", "east", "wan", 20}}}};
  return status;
}

std::vector<std::string> metrics_lines() {
  std::vector<std::string> lines;
  std::istringstream text(metrics_text(sample_status()));
  for (std::string line; std::getline(text, line);) lines.push_back(line);
  return lines;
}

void expect_metrics(std::initializer_list<const char*> wanted) {
  const auto lines = metrics_lines();
  for (const char* line : wanted) EXPECT_EQ(std::count(lines.begin(), lines.end(), line), 1) << line;
}

TEST(Metrics, CarryEachValueUnderItsOwnLabels) {
  expect_metrics(
      {"# TYPE mesagate_sessions gauge", "mesagate_sessions 1", "# TYPE mesagate_sessions_evicted_total counter",
       "mesagate_sessions_evicted_total 2", R"(mesagate_quic_migrations_total{result="search"} 21)",
       R"(mesagate_interface_packets_received_total{interface="a\"b\\c"} 3)",
       R"(mesagate_packets_dropped_total{reason="no_route"} 4)", R"(mesagate_packets_dropped_total{reason="loop"} 0)",
       R"(mesagate_host_up{network="dns",host="ns.example:53"} 0)",
       R"(mesagate_host_bytes_total{network="dns",host="ns.example:53",direction="in"} 13)",
       R"(mesagate_route_packets_total{from="front",source="any",to="dns",direction="out"} 14)",
       R"(mesagate_link_up{interface="wan",neighbour="",address="north:7700"} 0)",
       R"(mesagate_network_reachable{network="far"} 1)"});
}

TEST(Metrics, TheHistogramIsCumulativeAndIncludesEachUpperBound) {
  expect_metrics({R"(mesagate_residence_seconds_bucket{le="4e-06"} 5)",
                  R"(mesagate_residence_seconds_bucket{le="8e-06"} 11)",
                  R"(mesagate_residence_seconds_bucket{le="+Inf"} 18)", "mesagate_residence_seconds_count 18"});
}

TEST(Metrics, HaveDnsFiguresOnlyForHostsThatHaveHadQueries) {
  expect_metrics({R"(mesagate_host_dns_answers_total{network="dns",host="busy:53",rcode="NXDOMAIN"} 2)",
                  R"(mesagate_host_dns_answers_total{network="dns",host="busy:53",rcode="SERVFAIL"} 0)",
                  R"(mesagate_host_dns_retries_total{network="dns",host="busy:53"} 1)",
                  R"(mesagate_host_dns_timeouts_total{network="dns",host="busy:53"} 0)",
                  R"(mesagate_host_dns_open_queries{network="dns",host="busy:53"} 22)",
                  R"(mesagate_host_dns_delay_seconds_bucket{network="dns",host="busy:53",le="0.002"} 1)",
                  R"(mesagate_host_dns_delay_seconds_sum{network="dns",host="busy:53"} 0.012)",
                  R"(mesagate_host_dns_delay_seconds_count{network="dns",host="busy:53"} 2)"});
  for (const std::string& line : metrics_lines())
    EXPECT_FALSE(line.starts_with("mesagate_host_dns") && line.find("ns.example") != std::string::npos) << line;
}

TEST(Metrics, EachFamilyIsDeclaredOnceAndItsSamplesFollow) {
  std::set<std::string> families;
  std::string family = "none yet";
  for (const std::string& line : metrics_lines()) {
    if (line.starts_with("# TYPE ")) {
      std::istringstream(line.substr(std::strlen("# TYPE "))) >> family;
      EXPECT_TRUE(families.insert(family).second) << family;
    } else {
      EXPECT_TRUE(line.starts_with("# HELP ") || line.starts_with(family)) << line;
    }
  }
}

void expect_fields(const std::string& page, std::initializer_list<std::pair<const char*, const char*>> wanted) {
  const auto json = nlohmann::json::parse(page);
  for (const auto& [path, value] : wanted) EXPECT_EQ(json.at(nlohmann::json::json_pointer(path)).dump(), value) << path;
}

TEST(StatusJson, SaysWhyAndForHowLongAHostIsNotUp) {
  Status status = sample_status();
  expect_fields(status_json(status), {{"/hosts/0/state", R"("unresolved")"}, {"/hosts/0/down_since", "null"}});
  HostStatus& host = status.router.hosts.front();
  host.address = Address{Ip::broadcast(), 53};
  host.on_trial = true;
  host.down_reason = DownReason::no_answer;
  host.down_for = std::chrono::seconds(90);
  expect_fields(status_json(status), {{"/hosts/0/up", "false"},
                                      {"/hosts/0/state", R"("trial")"},
                                      {"/hosts/0/down_reason", R"("no_answer")"},
                                      {"/hosts/0/down_for_s", "90"}});
}

TEST(StatusJson, HasDnsFiguresOnlyForHostsThatHaveHadQueries) {
  expect_fields(
      status_json(sample_status()),
      {{"/hosts/0/dns", "null"},
       {"/hosts/1/dns", R"({"answers":{"NXDOMAIN":2},"delay_ms":3.0,"open_queries":22,"retries":1,"timeouts":0})"},
       {"/hosts/1/drained", "false"}});
}

TEST(StatusJson, HasNullForWhatIsUnknownAndOmitsDropsThatNeverHappened) {
  expect_fields(status_json(sample_status()), {{"/packets/dropped", R"({"no_route":4})"},
                                               {"/interfaces/1/packets/dropped", "{}"},
                                               {"/interfaces/1/listen", "null"},
                                               {"/hosts/0/address", "null"},
                                               {"/hosts/0/packets_in", "12"},
                                               {"/links/0/rtt_ms", "1.5"},
                                               {"/links/1/neighbour", "null"},
                                               {"/links/1/cost", "null"}});
}

TEST(StatusJson, SortsNetworksIntoRoutesAndTheUnreachable) {
  expect_fields(status_json(sample_status()), {{"/unreachable", R"([{"network":"dns","reason":"its hosts are down"}])"},
                                               {"/routes/0/gateway", R"("east")"},
                                               {"/routes/0/alternatives/0/metric", "20"},
                                               {"/forwarding/0/to", R"(["dns","copy"])"}});
}

TEST(StatusJson, HasEachCounterUnderThePathOfItsName) {
  expect_fields(
      status_json(sample_status()),
      {{"/sessions_evicted", "2"}, {"/quic/migrations/search", "21"}, {"/reloads", R"({"done":0,"failed":0})"}});
}

TEST(StatusJson, StaysValidWhenANameIsNotUtf8) {
  expect_fields(trace_json("a\xff", {}), {{"/network", "\"a\ufffd\""}, {"/hops", "[]"}});
}

TEST(StatusJson, NeverCountsFewerSessionsThanItLists) {
  expect_fields(sessions_json(std::vector<SessionStatus>(2), 1), {{"/total", "2"}, {"/sessions/1/origin", "null"}});
}

}  // namespace
}  // namespace mesagate::test
