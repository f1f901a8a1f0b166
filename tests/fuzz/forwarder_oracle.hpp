// What the fuzz target `forwarder` demands of the datagrams that leave. Each that it makes ends in a tag, which says
// whose it is.
#pragma once

#include <map>
#include <set>

#include "packet/envelope.hpp"
#include "tests/fuzz/random_config.hpp"
#include "tests/support/memory_driver.hpp"

namespace mesagate::fuzz {

/// One of many flows on four addresses. Those with the highest numbers come in at two other gateways.
struct Client {
  [[nodiscard]] bool is_remote() const { return number >= 192; }
  [[nodiscard]] Address address() const;
  [[nodiscard]] Address local() const;
  // For a remote client: the name of its gateway, and its session there.
  [[nodiscard]] std::string gateway() const { return (number & 32U) == 0 ? "east" : "west"; }
  [[nodiscard]] SessionId session() const { return SessionId{number}; }

  std::uint8_t number = 0;
};

struct Tag {
  enum class Role : std::uint8_t { request, reply, unwanted_reply, transit };
  static constexpr std::size_t kBytes = 4;

  static Tag of(std::string_view payload);
  [[nodiscard]] Blob append_to(Blob payload) const;

  Role role = Role::request;
  Client client{};
  std::uint16_t serial = 0;  // of a request, which its copies share
};

class ForwarderOracle {
 public:
  /// The requests from `next_serial` on will arrive under this config.
  void configure(const RandomConfig& config, std::uint16_t next_serial, Clock::time_point now);
  /// The request with this serial is a whole ClientHello that opens a connection.
  void note_new_connection(std::uint16_t serial, std::string_view server_name) { server_names_[serial] = server_name; }
  void check(const MemoryDriver::Sent& sent, Clock::time_point now);

 private:
  void check_request(const MemoryDriver::Sent& sent, const Tag& tag);
  void check_route(const MemoryDriver::Sent& sent, const Tag& tag) const;
  void check_rate(const Tag& tag, Clock::time_point now);

  std::map<UpstreamId, std::uint8_t> clients_of_sockets_;
  std::map<std::uint16_t, std::string_view> server_names_;
  std::optional<RandomConfig> config_;
  // Since the last reload.
  Clock::time_point configured_at_;
  std::uint16_t first_serial_ = 0;
  std::map<Ip, std::set<std::uint16_t>> passed_;
};

}  // namespace mesagate::fuzz
