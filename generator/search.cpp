#include "generator/search.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

namespace mesagate::generator {

SearchResult search_rate(const Search& search, const std::function<Trial(double rate)>& run_trial) {
  SearchResult result;
  std::optional<double> failed;
  for (double rate = search.min_rate;;) {
    const Trial trial = run_trial(rate);
    result.interrupted = trial.interrupted;
    if (trial.interrupted) break;
    result.trials.push_back(trial);
    if (trial.passed) {
      result.rate = rate;
    } else {
      failed = rate;
      result.generator_limited = trial.generator_limited;
    }
    if (result.rate == 0 || result.rate >= search.max_rate) break;
    if (failed && *failed - result.rate <= search.precision * result.rate) break;
    rate = failed ? (result.rate + *failed) / 2 : std::min(2 * rate, search.max_rate);
  }
  return result;
}

std::string as_text(const Trial& trial) {
  return fmt::format("{:>10.0f}/s  sent {}, lost {}{}: {}{}\n", trial.rate, trial.sent, trial.lost,
                     trial.wrong ? fmt::format(", wrong {}", *trial.wrong) : "",
                     trial.passed ? "passed" : "failed: " + trial.failure,
                     trial.generator_limited ? " (at the generator)" : "");
}

std::string as_text(const SearchResult& result) {
  const std::string verdict =
      result.rate == 0 ? "no rate passed" : fmt::format("highest passing rate: {:.0f}/s", result.rate);
  if (result.interrupted) return verdict + "; the search was interrupted, so the target may carry more\n";
  return verdict + (result.generator_limited ? "; the generator was the limit, so the target may carry more\n" : "\n");
}

std::string as_json(const SearchResult& result) {
  nlohmann::ordered_json json{{"rate", result.rate},
                              {"generator_limited", result.generator_limited},
                              {"interrupted", result.interrupted},
                              {"trials", nlohmann::ordered_json::array()}};
  for (const Trial& trial : result.trials) {
    json["trials"].push_back(
        {{"rate", trial.rate},
         {"passed", trial.passed},
         {"sent", trial.sent},
         {"lost", trial.lost},
         {"failure", trial.passed ? nlohmann::ordered_json() : nlohmann::ordered_json(trial.failure)}});
    if (trial.wrong) json["trials"].back()["wrong"] = *trial.wrong;
  }
  return json.dump() + "\n";
}

}  // namespace mesagate::generator
