#include "router/dns/resolver.hpp"

#include <deque>

namespace mesagate {

struct Resolver::State {
  struct Queue {
    std::deque<DnsQuestion> questions;
    int workers = 0;
  };

  explicit State(NakedCondition& condition) : answered(&condition) {}
  Queue& queue_for(bool plain) { return plain ? plain_names : other_names; }

  Queue plain_names;
  Queue other_names;
  std::vector<DnsAnswer> answers;
  NakedCondition* answered;  // null once the resolver is gone
};

Resolver::Resolver(LookUp look_up, NakedCondition& answered)
    : look_up_(std::move(look_up)), state_(std::make_shared<Monitor<State>>("resolver", answered)) {}

Resolver::~Resolver() {
  auto in = state_->enter();
  for (const bool plain : {true, false}) in->queue_for(plain).questions.clear();
  in->answered = nullptr;
}

void Resolver::ask(DnsQuestion question) {
  constexpr int kMaxWorkers = 4;
  const bool plain = question.is_plain();
  auto in = state_->enter();
  State::Queue& queue = in->queue_for(plain);
  try {
    if (queue.workers < kMaxWorkers) {
      fork_service({"resolver", priority_}, [state = state_, plain, look_up = look_up_] {
        work(*state, plain, look_up);
      }).detach();
      ++queue.workers;
    }
    queue.questions.push_back(std::move(question));
  } catch (const std::system_error& error) {
    in->answers.push_back({.question = question, .error = "cannot start a thread: " + error.code().message()});
    in->answered->notify();
  }
}

std::vector<DnsAnswer> Resolver::collect() { return std::exchange(state_->enter()->answers, {}); }

void Resolver::work(Monitor<State>& state, bool plain, const LookUp& look_up) {
  for (;;) {
    DnsQuestion question;
    {
      auto in = state.enter();
      State::Queue& queue = in->queue_for(plain);
      if (queue.questions.empty()) {
        --queue.workers;
        return;
      }
      question = std::move(queue.questions.front());
      queue.questions.pop_front();
    }
    DnsAnswer answer = look_up(question);
    auto in = state.enter();
    in->answers.push_back(std::move(answer));
    if (in->answered != nullptr) in->answered->notify();
  }
}

}  // namespace mesagate
