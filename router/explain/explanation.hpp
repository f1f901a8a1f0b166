// The answer of `mesagate explain`: what a client would get, and why.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "packet/packet_counters.hpp"

namespace mesagate {

struct Explanation {
  /// A route or a ban.
  struct Rule {
    std::string source{};       // the prefix that has the client, or "any"
    std::string source_file{};  // that lists the prefix, if one does
    std::string server_name{};
    std::string file{};  // empty if it stands in none
    int line = 0;        // 0 if it is unknown
  };

  /// Where one copy of the client's traffic goes, or why it goes nowhere.
  struct Way {
    [[nodiscard]] std::string_view outcome() const {
      if (reason) return "dropped";
      return grounds.empty() ? "unknown" : "forwarded";
    }

    std::optional<DropReason> reason{};
    std::string detail{};  // the reason or the grounds, in words
    std::string network{};
    bool is_copy = false;
    std::vector<std::string> hosts{};  // there are several only under `per-datagram`
    std::string gateway{};             // the exit
    std::string next_hop{};
    std::string grounds{};   // `session`, `group`, `exit`, or the network's `balance`
    std::size_t one_of = 1;  // how many hosts the client might get if it came at another moment
  };

  std::string client{};
  std::string interface {};
  std::string local{};
  std::optional<Rule> route{};
  std::optional<Rule> ban{};
  std::vector<Way> to{};  // never empty
  std::optional<Way> tcp{};
  std::map<std::string, std::string> limits{};  // by their keys
  std::optional<std::size_t> sessions{};        // that the client has on all listeners, with its TCP connections
  std::vector<std::string> notes{};
};

}  // namespace mesagate
