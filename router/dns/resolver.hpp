// Looks host names up without holding anyone up. A look-up can block for many seconds and cannot be interrupted, so
// it runs in a detached process. Plain names have up to four such processes, and so have the other names, so that
// one kind cannot starve the other. The processes exist only while there are names to look up.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "monitor/monitor.hpp"
#include "router/dns/look_up.hpp"

namespace mesagate {

class Resolver {
 public:
  using LookUp = std::function<DnsAnswer(const DnsQuestion&)>;

  /// `answered` is notified when there is something to collect.
  Resolver(LookUp look_up, NakedCondition& answered);
  Resolver(const Resolver&) = delete;
  Resolver& operator=(const Resolver&) = delete;
  ~Resolver();

  /// The caller bounds the queue, by asking a question again only after its answer.
  void ask(DnsQuestion question);
  std::vector<DnsAnswer> collect();

 private:
  struct State;
  static void work(Monitor<State>& state, bool plain, const LookUp& look_up);

  LookUp look_up_;
  Priority priority_ = this_process::priority();  // not that of whoever asks, which may be real-time
  std::shared_ptr<Monitor<State>> state_;         // shared with processes that may outlive us
};

}  // namespace mesagate
