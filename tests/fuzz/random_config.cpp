#include "tests/fuzz/random_config.hpp"

#include <fmt/format.h>

#include <map>

#include "config/load.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

/// Writes the file. Each setting reads one byte even if it is then left out, so that the others keep their places.
class ConfigWriter {
 public:
  explicit ConfigWriter(WireReader& in) : in_(in) {}

  std::string write(const std::optional<Ip>& banned) {
    dns_routes_ = pick(in_, {0U, 0U, 0U, 3U, 1U, 2U});
    std::string text = fmt::format("interfaces: {{in: {{listen: ':{}-{}'}}}}\nnetworks:\n", RandomConfig::kPort,
                                   RandomConfig::kPort + 1);
    text += network("one", 1);
    text += network("two", pick(in_, {2, 1}));  // the two may have hosts in common
    text += fmt::format("  copies: {{hosts: ['127.0.0.1:{0}', '127.0.0.2:{0}'], balance: {1}}}\n",
                        RandomConfig::kCopyPort, pick(in_, {"round-robin", "per-datagram"}));
    text += "  far: {hosts: '127.0.0.1:8'}\nroutes:\n";
    rate_ = pick(in_, {"", "4/h", "20/s", "200/s"});
    max_sessions_ = pick(in_, {"", "", "", "per_source: 1", "total: 2", "per_source: 2, total: 5", "", ""});
    bandwidth_ = pick(in_, {"", "", "", "total: 100kbit/s", "per_source: 50kbit/s, total: 1Mbit/s", "", "", ""});
    amplification_ = pick(in_, {"", "", "", "1", "3", "", "", ""});
    source_bits_ = pick(in_, {"", "", "", "ipv4: 24", "ipv4: 0, ipv6: 128", "", "", ""});
    const char* most_clients = pick(in_, {"", "source: 198.51.100.0/24, "});
    text += route(most_clients, pick(in_, {"one", "two", "far"}), (dns_routes_ & 1U) != 0);
    text += route("source: 198.51.100.1/32, ", pick(in_, {"", "one", "two", "far"}), (dns_routes_ & 2U) != 0);
    for (const std::string_view match : {"server_name: a.test, ", "server_name: '*.b.test', "})
      text += route(match, pick(in_, {"", "one", "two", "far"}), false);
    if (banned) text += fmt::format("- {{from: in, source: '{}', deny: true}}\n", banned->to_string());
    text += pick(in_, {"", "", "", "log: {sessions: true}\n"});
    return text + fmt::format("limits: {{sessions: {}}}\n", pick(in_, {1000, 1, 2, 5, 20}));
  }

 private:
  // Health goes by the real clock, in a thread of its own, so hosts should seldom be found dead.
  std::string network(const std::string& name, int port) {
    const bool has_dns = dns_routes_ != 0;
    const std::string_view balance = balances_[name] =
        pick(in_, {"round-robin", has_dns ? "least-sessions" : "quic", "per-datagram", "hash", "least-sessions"});
    const bool has_server_ids = pick(in_, {false, true}) && balance == "quic";
    const bool follows_port = pick(in_, {false, !has_dns}) && balance != "quic" && balance != "per-datagram";
    const char* client_address = pick(in_, {"none", "proxy-v2", has_dns ? "none" : "transparent",
                                            has_dns || balance == "per-datagram" ? "none" : "proxy-v2-first"});
    std::string hosts;
    for (const char number : std::string_view(pick(in_, {"12", "1", "123", "23", "3"}))) {
      hosts += fmt::format("{{address: '127.0.0.{}:{}'{}}}, ", number, port,
                           has_server_ids ? fmt::format(", server_id: '0{}'", number) : "");
    }
    return fmt::format(
        "  {}: {{hosts: [{}], balance: {}, client_address: {}, follow_port: {}, health: {{failures: 100}}}}\n", name,
        hosts, balance, client_address, follows_port);
  }

  std::string route(std::string_view match, const std::string& to, bool is_dns) {
    const bool is_named = match.starts_with("server_name");
    const char* copies = pick(in_, {"", is_dns ? "" : ", copies"});
    std::string keys = fmt::format("idle: {}", pick(in_, {"1m", "10ms", "1s", "10s"}));
    const auto replies = in_.get<std::uint8_t>() % 4;
    if (is_dns) keys += ", protocol: dns";
    if (replies != 0 && !is_dns && !is_named && balances_[to] != "quic")
      keys += fmt::format(", replies: {}", replies - 1);
    if (pick(in_, {true, true, false}) && !rate_.empty()) keys += fmt::format(", rate_limit: {}", rate_);
    // A truncated answer would lose its tag, and `replies: 0` leaves nothing to amplify.
    if (pick(in_, {true, true, false})) keys += limits(!is_dns && replies != 1);
    if (to.empty() || (is_named && (dns_routes_ != 0 || balances_[to] == "per-datagram"))) return "";
    return fmt::format("- {{from: in, {}to: [{}{}], {}}}\n", match, to, copies, keys);
  }

  [[nodiscard]] std::string limits(bool with_amplification) const {
    std::string keys;
    if (!max_sessions_.empty()) keys += fmt::format(", max_sessions: {{{}}}", max_sessions_);
    if (!bandwidth_.empty()) keys += fmt::format(", bandwidth: {{{}}}", bandwidth_);
    if (!amplification_.empty() && with_amplification) keys += fmt::format(", amplification: {}", amplification_);
    if (!source_bits_.empty()) keys += fmt::format(", source_bits: {{{}}}", source_bits_);
    return keys;
  }

  WireReader& in_;
  std::map<std::string, std::string_view> balances_;
  std::string_view rate_;
  std::string_view max_sessions_;
  std::string_view bandwidth_;
  std::string_view amplification_;
  std::string_view source_bits_;
  unsigned dns_routes_ = 0;  // a bit for each of the two routes that have no name
};

// Parsing costs more than all else that an input does, and most mutations leave the config as it is.
std::shared_ptr<const config::Config> load_once(const std::string& text) {
  static std::map<std::string, std::shared_ptr<const config::Config>> loaded;
  if (loaded.size() == 4096) loaded.clear();
  if (const auto known = loaded.find(text); known != loaded.end()) return known->second;
  config::Config config = config::load_text(text, "fuzz", {});
  // Only a gateway with a link may leave a network undefined, and the target plays the links itself.
  std::erase_if(config.networks, [](const config::Network& network) { return network.name == "far"; });
  // No host may be found dead for its silence either.
  for (config::Network& network : config.networks) network.health.timeout = std::chrono::hours(24 * 365);
  return loaded[text] = std::make_shared<config::Config>(std::move(config));
}

}  // namespace

RandomConfig::RandomConfig(const Choices& choices) {
  WireReader in(choices);
  sockets = pick(in, {1000U, 1U, 2U, 5U, 20U});
  banned = Ip::parse(pick(in, {"", "198.51.100.2", "203.0.113.1", "2001:db8::1"}));
  config = load_once(ConfigWriter(in).write(banned));
  ensure(in.ok() && in.rest().empty(), "each choice has a byte");
}

std::optional<std::uint64_t> RandomConfig::most_requests_in(Duration time) const {
  std::uint64_t most = 0;
  for (const config::Route& route : config->routes) {
    if (!route.rate_limit) return std::nullopt;
    most += route.rate_limit->count +
            static_cast<std::uint64_t>(time / (route.rate_limit->period / route.rate_limit->count));
  }
  return most;
}

}  // namespace mesagate::fuzz
