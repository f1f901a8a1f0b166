// What the fuzz target `forwarder` demands of DNS queries that leave by shared sockets, and of their answers.
#pragma once

#include <map>
#include <vector>

#include "router/queries/retry_budget.hpp"
#include "tests/fuzz/dns_samples.hpp"
#include "tests/fuzz/tag.hpp"

namespace mesagate::fuzz {

/// Whether it has left by a socket that belongs to no client.
inline bool is_relayed_query(const MemoryDriver::Sent& sent) { return sent.socket && sent.socket->client == Address{}; }

class QueryOracle {
 public:
  void configure(const config::Config& config);
  /// The queries so far may lose their answers or their hosts: by a reload, or because the lane drops what it holds.
  void note_disturbance();
  void note_query(const Tag& tag, const SampleQuery& query, Clock::time_point now);
  /// Returns the tag that the answer must bear.
  Tag note_answer(const MemoryDriver::Sent& attempt, const SampleAnswer& answer, Clock::time_point now);
  /// A host may be down from now on, and retries away from such a host cost less.
  void note_fault() { cost_of_retry_ = 1; }

  void check_attempt(const MemoryDriver::Sent& sent, const Tag& tag, Clock::time_point now);
  /// Returns the client whose query it answers.
  Client check_answer(const MemoryDriver::Sent& sent, const Tag& tag);
  void check_none_is_owed() const;

 private:
  struct Asked {
    Client client;
    SampleQuery query;
    Clock::time_point arrived;
    std::vector<Address> hosts{};
    bool is_disturbed = false;
    bool is_owed = false;
    bool is_answered = false;
  };
  using Place = std::pair<UpstreamId, std::uint16_t>;  // a socket, and an id on it
  struct Answered {
    SampleAnswer answer;
    Place place;
    Clock::time_point arrived;
  };

  std::map<std::uint16_t, Asked> queries_;  // by serial
  std::multimap<Place, std::uint16_t> attempts_;
  std::vector<Answered> answers_;  // by serial
  /// How many more retries the networks may make, in the queries that it takes to earn them.
  std::int64_t credit_ = 0;
  int cost_of_retry_ = RetryBudget::kQueriesPerRetry;
  bool has_bandwidth_ = false;  // if so, answers may be dropped
};

}  // namespace mesagate::fuzz
