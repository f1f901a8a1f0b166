// The bans that were made by command. The config's are in an index that is built once, but these come and go one by
// one, so they are kept in a tree. A look-up searches it once for each length of prefix that is in use.
#pragma once

#include <map>
#include <set>

#include "base/prefix.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

struct Ban {
  static constexpr Clock::time_point kNever = Clock::time_point::max();
  // Of a ban that ends.
  static constexpr std::chrono::seconds kShortest{1};
  static constexpr std::chrono::days kLongest{3650};
  friend bool operator==(const Ban&, const Ban&) = default;
  /// Rounded up. Nothing if it never ends.
  [[nodiscard]] std::optional<std::chrono::seconds> time_left(Clock::time_point now) const {
    if (ends == kNever) return std::nullopt;
    return std::chrono::ceil<std::chrono::seconds>(std::max(ends - now, Clock::duration()));
  }

  Prefix prefix{};
  Clock::time_point ends = kNever;
};

class Bans {
 public:
  static constexpr std::size_t kMost = 100'000;

  /// Gives a prefix that is banned already its new end. False if there is no room.
  bool add(const Ban& ban);
  /// False if this very prefix is not banned.
  bool remove(const Prefix& prefix);
  /// Removes a bounded number of the bans that have ended, so that datagrams do not wait long. Returns next_end().
  Clock::time_point expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_end() const { return by_end_.empty() ? Ban::kNever : by_end_.begin()->first; }

  [[nodiscard]] bool empty() const { return ends_.empty(); }
  [[nodiscard]] std::size_t size() const { return ends_.size(); }
  [[nodiscard]] bool has(const Prefix& prefix) const { return ends_.contains(prefix); }
  /// The longest banned prefix that contains the address.
  [[nodiscard]] std::optional<Prefix> longest_match(const Ip& ip) const;
  /// In the order of their addresses, from the first that comes `after` a prefix.
  [[nodiscard]] std::vector<Ban> list(std::size_t most, const std::optional<Prefix>& after = {}) const;

 private:
  /// How many bans have each length, the longest first.
  using Lengths = std::map<unsigned, std::size_t, std::greater<>>;

  std::map<Prefix, Clock::time_point> ends_;
  std::set<std::pair<Clock::time_point, Prefix>> by_end_;  // only those that end
  Lengths v4_lengths_;
  Lengths v6_lengths_;
};

}  // namespace mesagate
