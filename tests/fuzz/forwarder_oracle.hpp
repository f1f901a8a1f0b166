// What the fuzz target `forwarder` demands of the datagrams that leave.
#pragma once

#include <map>
#include <set>

#include "tests/fuzz/query_oracle.hpp"

namespace mesagate::fuzz {

class ForwarderOracle {
 public:
  /// The requests from `next_serial` on will arrive under this config.
  void configure(const RandomConfig& config, std::uint16_t next_serial, Clock::time_point now);
  /// The request with this serial is a whole ClientHello that opens a connection.
  void note_new_connection(std::uint16_t serial, std::string_view server_name) { server_names_[serial] = server_name; }
  void check(const MemoryDriver::Sent& sent, Clock::time_point now);
  QueryOracle& queries() { return queries_; }

 private:
  void check_request(const MemoryDriver::Sent& sent, const Tag& tag);
  void check_route(const MemoryDriver::Sent& sent, const Tag& tag) const;
  void check_protocol(const MemoryDriver::Sent& sent, const Tag& tag) const;
  void check_ban(const Client& client) const;
  void check_rate(const Tag& tag, Clock::time_point now);

  QueryOracle queries_;
  std::map<UpstreamId, std::uint8_t> clients_of_sockets_;
  std::map<std::uint16_t, std::string_view> server_names_;
  std::optional<RandomConfig> config_;
  // Since the last reload.
  Clock::time_point configured_at_;
  std::uint16_t first_serial_ = 0;
  std::map<Ip, std::set<std::uint16_t>> passed_;
};

}  // namespace mesagate::fuzz
