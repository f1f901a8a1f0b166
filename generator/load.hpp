// The load to generate: what was asked for, and the sizes and send times that follow from it.
#pragma once

#include <bitset>
#include <random>

#include "base/parse.hpp"
#include "base/wire.hpp"
#include "packet/dns/message.hpp"

namespace mesagate::generator {

class Sizes {
 public:
  /// "1200", "64-1200" (uniform), "imix", or a list such as "64:7,576:4,1500" with weights. Throws ParseError.
  static Sizes parse(std::string_view text);

  std::size_t draw(std::mt19937_64& random) const;
  /// The size, if there is only one.
  [[nodiscard]] std::optional<std::size_t> fixed() const;

 private:
  std::vector<std::pair<std::size_t, std::size_t>> ranges_{{64, 64}};  // each as often as its weight
};

enum class Pacing : std::uint8_t { constant, poisson };

struct Replay {
  std::optional<std::string> file{};
  std::optional<std::string> filter{};
  std::optional<double> speed{};  // against the capture's own pace; nothing if a rate or a window sets the pace
  bool loop = false;
};

struct Load {
  /// Whether it is made of real requests, rather than of numbered test payloads.
  [[nodiscard]] bool has_requests() const { return !payloads.empty() || random_zone || replay.file; }
  [[nodiscard]] bool is_paced() const { return rate != 0 || replay.speed; }
  [[nodiscard]] bool checks_replies() const { return dns || !expected.empty(); }
  [[nodiscard]] bool has_expected_content(Bytes reply) const;

  Address target{};
  std::optional<Ip> source{};
  std::optional<Address> sink{};  // where we listen for our own datagrams, in place of replies
  bool one_way = false;           // a separate sink does the counting
  double rate = 0;                // datagrams a second; 0: as fast as the window allows
  Pacing pacing = Pacing::constant;
  std::uint64_t window = 0;  // 0: open loop
  std::uint32_t burst = 1;
  bool trains = false;
  std::uint32_t flows = 1;
  bool new_port = false;  // for each datagram
  Sizes sizes{};
  std::vector<Blob> payloads{};       // sent in turn
  std::optional<Blob> random_zone{};  // queries ask for random names in it
  Replay replay{};
  bool dns = false;  // the requests are DNS queries
  std::bitset<dns::kRcodes> rcodes{1U << static_cast<unsigned>(dns::Rcode::noerror) |
                                   1U << static_cast<unsigned>(dns::Rcode::nxdomain)};  // of a right answer
  std::vector<std::string> expected{};  // a right reply contains each of these
  std::uint8_t dscp = 0;
  Duration duration = std::chrono::seconds(5);
  std::uint64_t count = UINT64_MAX;
  Duration wait = std::chrono::seconds(1);
  std::uint64_t seed = 1;
};

/// When each burst is due, counted from the start. It never depends on when the earlier ones really left.
class Schedule {
 public:
  explicit Schedule(const Load& load);

  [[nodiscard]] Duration due() const { return Duration(static_cast<Duration::rep>(due_)); }
  void advance();
  /// For a replay at the pace of its capture.
  void follow(Duration captured_at, double speed);

 private:
  Pacing pacing_;
  double gap_;
  double due_ = 0;
  std::uint64_t bursts_ = 0;
  std::mt19937_64 random_;
};

/// "5000", "2.5k", "1M", any of them with "/s", or "max" for 0. Throws ParseError.
double parse_rate(std::string_view text);

}  // namespace mesagate::generator
