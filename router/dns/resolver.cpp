#include "router/dns/resolver.hpp"

#include <asio/io_context.hpp>
#include <asio/ip/udp.hpp>
#include <deque>

#include "router/dns/look_up.hpp"

namespace mesagate {

DnsAnswer look_up_in_system(const std::string& name) {
  DnsAnswer answer{.name = name};
  try {
    asio::io_context context;
    // Asio's default would hide the families that have only a loopback address, and localhost with them.
    for (const auto& entry : asio::ip::udp::resolver(context).resolve(name, "", asio::ip::resolver_base::flags{})) {
      if (const auto ip = Ip::parse(entry.endpoint().address().to_string()); ip && !ip->is_any())
        answer.addresses.push_back(*ip);
    }
    if (answer.addresses.empty()) answer.error = "the answer has no usable address";
  } catch (const std::system_error& error) {
    answer.error = error.code().message();
  }
  return answer;
}

template <class Question, class Answer>
struct Resolver<Question, Answer>::State {
  explicit State(NakedCondition& condition) : answered(&condition) {}

  std::deque<Question> questions;
  std::vector<Answer> answers;
  NakedCondition* answered;  // null once the resolver is gone
  int workers = 0;
};

template <class Question, class Answer>
Resolver<Question, Answer>::Resolver(BlockingCall look_up, NakedCondition& answered)
    : look_up_(std::move(look_up)), state_(std::make_shared<Monitor<State>>("resolver", answered)) {}

template <class Question, class Answer>
Resolver<Question, Answer>::~Resolver() {
  auto in = state_->enter();
  in->questions.clear();
  in->answered = nullptr;
}

template <class Question, class Answer>
void Resolver<Question, Answer>::ask(Question question) {
  constexpr int kMaxWorkers = 4;
  auto in = state_->enter();
  try {
    if (in->workers < kMaxWorkers) {
      fork_service({"resolver", priority_}, [state = state_, look_up = look_up_] { work(*state, look_up); }).detach();
      ++in->workers;
    }
    in->questions.push_back(std::move(question));
  } catch (const std::system_error& error) {
    in->answers.push_back({std::move(question)});
    in->answers.back().error = "cannot start a thread: " + error.code().message();
    in->answered->notify();
  }
}

template <class Question, class Answer>
std::vector<Answer> Resolver<Question, Answer>::collect() {
  return std::exchange(state_->enter()->answers, {});
}

template <class Question, class Answer>
void Resolver<Question, Answer>::work(Monitor<State>& state, const BlockingCall& look_up) {
  for (;;) {
    Question question;
    {
      auto in = state.enter();
      if (in->questions.empty()) {
        --in->workers;
        return;
      }
      question = std::move(in->questions.front());
      in->questions.pop_front();
    }
    Answer answer = look_up(question);
    auto in = state.enter();
    in->answers.push_back(std::move(answer));
    if (in->answered != nullptr) in->answered->notify();
  }
}

template class Resolver<std::string, DnsAnswer>;
template class Resolver<DiscoveryQuestion, DiscoveryAnswer>;

}  // namespace mesagate
