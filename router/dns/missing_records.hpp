// Which records to keep although a name's latest answer lacks them.
//
// Some name servers, such as Consul's, give a few random records of many, and do not say that there are more. So one
// answer does not show that a record is gone. It is gone once the answers have stopped changing, or once it has been
// missing for so long that chance cannot explain it. Time is counted in rounds, each of which takes a good answer.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <tuple>

#include "base/address.hpp"
#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

/// A host's name, its port if an SRV record gives one, and one of its addresses.
using HostAddress = std::tuple<std::string, std::uint16_t, Ip>;

class MissingRecords {
 public:
  /// Each record that is held, and the number of rounds for which it has been missing.
  [[nodiscard]] const std::map<HostAddress, unsigned>& held() const { return held_; }

  /// `before` is all that was in use, held or not. The answer and what is held come to `most` records at most, unless
  /// the answer alone has more.
  void update(const std::set<HostAddress>& before, const std::set<HostAddress>& answer, std::size_t most,
              Duration round, Clock::time_point now) {
    const unsigned rounds = now >= round_began_ + round ? 1 : 0;
    if (rounds != 0) round_began_ = now;
    unsettled_ -= std::min(unsettled_, rounds);
    for (auto& [key, missed] : held_) missed += rounds;

    for (const HostAddress& key : answer) {
      if (!before.empty() && !before.contains(key)) unsettle(kRoundsToSettle);
      if (held_.erase(key) != 0) unsettle(kRoundsAfterReturn);
    }
    for (const HostAddress& key : before) {
      if (!answer.contains(key) && held_.emplace(key, 0).second) unsettle(kRoundsToSettle);
    }

    const unsigned limit = unsettled_ == 0 ? 0 : rounds_beyond_chance(answer.size());
    std::erase_if(held_, [&](const auto& record) { return record.second >= limit; });
    while (!held_.empty() && answer.size() + held_.size() > most) held_.erase(held_.begin());
  }

 private:
  static constexpr unsigned kRoundsToSettle = 5;
  /// A record that comes back shows that the answers are samples, and samples may be alike for a while.
  static constexpr unsigned kRoundsAfterReturn = 15;
  static constexpr unsigned kMostRounds = 300;

  void unsettle(unsigned rounds) { unsettled_ = std::max(unsettled_, rounds); }

  /// A random sample of this size leaves a record out so often in a row only once in a billion times.
  [[nodiscard]] unsigned rounds_beyond_chance(std::size_t sample) const {
    if (held_.empty() || sample == 0) return 0;
    const double left_out = static_cast<double>(held_.size()) / static_cast<double>(held_.size() + sample);
    const double rounds = std::ceil(std::log(1e-9) / std::log(left_out));
    return static_cast<unsigned>(std::clamp<double>(rounds, kRoundsToSettle, kMostRounds));
  }

  std::map<HostAddress, unsigned> held_;
  unsigned unsettled_ = 0;  // how many more rounds the answer must stay the same to be taken as complete
  Clock::time_point round_began_{};
};

}  // namespace mesagate
