// What a neighbour with quiet routing has announced, as it came and whether or not we took it. A digest that matches
// stands for a full update of just these routes, so limits that have changed meanwhile apply to them as to any update.
#pragma once

#include <map>

#include "base/parse.hpp"
#include "monitor/clock.hpp"
#include "router/mesh/babel/messages.hpp"

namespace mesagate::babel {

class HeardRoutes {
 public:
  void record(const Update& update, bool has_room, Clock::time_point now) {
    if (update.metric == kInfinity) {
      routes_.erase(update.destination);
    } else if (has_room || routes_.contains(update.destination)) {
      routes_[update.destination] = {update.seqno, update.metric, now + update.lifetime()};
    }
  }

  /// If the digest matches, adds an update for each route to `out`. Otherwise forgets what has expired, which is how a
  /// route ends whose retractions were all lost.
  bool repeat_if_matching(const Digest& digest, Clock::time_point now, std::vector<Message>& out) {
    std::uint64_t sum = 0;
    for (const auto& [destination, route] : routes_) sum += digest_term(destination, route.seqno, route.metric);
    if (sum != digest.sum) {
      std::erase_if(routes_, [&](const auto& one) { return one.second.expires <= now; });
      return false;
    }
    for (auto& [destination, route] : routes_) {
      const Update update{destination, route.seqno, route.metric, digest.interval_cs};
      route.expires = now + update.lifetime();
      out.emplace_back(update);
    }
    return true;
  }

  [[nodiscard]] std::size_t size() const { return routes_.size(); }

 private:
  struct Heard {
    Seqno seqno = 0;
    Metric metric = kInfinity;
    Clock::time_point expires{};
  };
  std::map<Destination, Heard> routes_;
};

}  // namespace mesagate::babel
