// What `mesagate explain` is asked, and the listener that the question means.
#pragma once

#include "base/client_filter.hpp"
#include "router/plan.hpp"

namespace mesagate {

struct Question {
  /// Throws ParseError.
  static Question parse(std::string_view client, std::string_view listener, const ServerName& server_name);

  ClientFilter client{};   // one address
  std::string listener{};  // the name of an interface, or an address that one listens on
  ServerName server_name{};
};

/// Where the client sends to.
struct Listening {
  const config::Interface* interface = nullptr;
  /// Its IP address is a wildcard if neither the question nor the interface has another.
  Address local{};
  bool is_any_port = false;  // the question has left open which port of a range, and `local` has the first
};

/// Throws ParseError unless exactly one `udp` interface is meant, and the client can reach it.
Listening find_listener(const config::Config& config, const Question& question);

}  // namespace mesagate
