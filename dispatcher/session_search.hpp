// A search through one lane's sessions for those of some clients. It goes in short steps, between which the lane
// forwards. It finds once each session that lasts from the first step to the last.
#pragma once

#include <unordered_map>

#include "base/client_filter.hpp"
#include "dispatcher/session.hpp"

namespace mesagate {

class SessionSearch {
 public:
  explicit SessionSearch(const ClientFilter& clients) : clients_(clients) {}

  /// False once the search has ended.
  bool step(const std::unordered_map<SessionId, Session>& sessions) {
    constexpr std::size_t kBucketsInStep = 128;
    // A table that has grown has its sessions in other buckets. It doubles each time, so this happens seldom.
    if (std::exchange(buckets_, sessions.bucket_count()) != sessions.bucket_count()) {
      next_ = 0;
      found_.clear();
    }
    for (const std::size_t end = std::min(next_ + kBucketsInStep, buckets_); next_ < end; ++next_) {
      for (auto entry = sessions.begin(next_); entry != sessions.end(next_); ++entry) {
        if (clients_.matches(entry->second.flow().client)) found_.push_back(entry->first);
      }
    }
    return next_ < buckets_;
  }
  [[nodiscard]] std::span<const SessionId> found() const { return found_; }

 private:
  ClientFilter clients_;
  std::size_t buckets_ = 0;
  std::size_t next_ = 0;
  std::vector<SessionId> found_;
};

}  // namespace mesagate
