// Finds the highest rate that a path carries without loss, by trials in the manner of RFC 2544, section 26.1.
#pragma once

#include <functional>

#include "generator/report.hpp"

namespace mesagate::generator {

struct Search {
  double min_rate = 1000;
  double max_rate = 1e6;
  double precision = 0.02;  // of the rate
};

struct Trial {
  double rate = 0;
  bool passed = false;
  bool generator_limited = false;  // it failed because of the generator, so the path may carry more
  bool interrupted = false;
  std::uint64_t sent = 0;
  std::uint64_t lost = 0;
  std::string failure{};
  std::optional<std::uint64_t> wrong{};  // if replies are checked
};

struct SearchResult {
  double rate = 0;  // 0 if even the lowest rate failed
  bool generator_limited = false;
  bool interrupted = false;
  std::vector<Trial> trials{};
};

/// Doubles the rate until a trial fails, then halves the gap. Starting low spares a weak target a needless flood.
SearchResult search_rate(const Search& search, const std::function<Trial(double rate)>& run_trial);

std::string as_text(const Trial& trial);
std::string as_text(const SearchResult& result);
std::string as_json(const SearchResult& result);

}  // namespace mesagate::generator
