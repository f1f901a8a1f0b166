#include "config/problems.hpp"

#include <algorithm>
#include <numeric>

#include "log/text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxProblems = 200;
constexpr std::size_t kMaxMessageBytes = 600;

/// Insertions, deletions, replacements and swaps of neighbours.
std::size_t edit_distance(std::string_view one, std::string_view other) {
  std::vector<std::size_t> row(other.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<std::size_t> above = row;
  for (std::size_t i = 1; i <= one.size(); ++i) {
    const std::vector<std::size_t> two_above = std::exchange(above, row);
    row[0] = i;
    for (std::size_t j = 1; j <= other.size(); ++j) {
      row[j] = std::min({above[j] + 1, row[j - 1] + 1, above[j - 1] + (one[i - 1] == other[j - 1] ? 0 : 1)});
      const bool swapped = i > 1 && j > 1 && one[i - 1] == other[j - 2] && one[i - 2] == other[j - 1];
      if (swapped) row[j] = std::min(row[j], two_above[j - 2] + 1);
    }
  }
  return row.back();
}

}  // namespace

std::string locate(const std::string& file, Position position, std::string_view message) {
  if (position.line == 0) return printable(fmt::format("{}: {}", file, message));
  return printable(fmt::format("{}:{}:{}: {}", file, position.line, position.column, message));
}

void Problems::record(Position position, std::string message) {
  // The middle of a long message is the user's own long value; the ends say what is wrong with it.
  if (message.size() > kMaxMessageBytes)
    message.replace(kMaxMessageBytes / 2, message.size() - kMaxMessageBytes, "...");
  found_.emplace_back(position, std::move(message));
  if (found_.size() >= kMaxProblems) raise();
}

void Problems::raise() {
  const bool cut_short = found_.size() >= kMaxProblems;
  std::sort(found_.begin(), found_.end());
  found_.erase(std::unique(found_.begin(), found_.end()), found_.end());  // an alias repeats its anchor's problems
  std::vector<std::string> lines;
  lines.reserve(found_.size() + 1);
  for (const auto& [position, message] : found_) lines.push_back(locate(file_, position, message));
  if (cut_short) lines.push_back(locate(file_, {}, fmt::format("stopped after {} problems", kMaxProblems)));
  throw Error(std::move(lines));
}

std::optional<std::string_view> nearest(std::string_view word, std::span<const std::string_view> candidates) {
  const std::string lowered = lower_case(word);
  std::optional<std::string_view> best;
  std::size_t limit = word.size() <= 4 ? 1 : 2;
  for (const std::string_view candidate : candidates) {
    if (std::max(word.size(), candidate.size()) - std::min(word.size(), candidate.size()) > limit) continue;
    const std::size_t distance = edit_distance(lowered, lower_case(candidate));
    if (distance < limit || (distance == limit && !best)) {
      best = candidate;
      limit = distance;
    }
  }
  return best;
}

}  // namespace mesagate::config
