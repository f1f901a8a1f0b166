#include "config/yaml/problems.hpp"

#include <algorithm>
#include <tuple>

#include "crypto/key_text.hpp"
#include "log/text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxProblems = 200;
constexpr std::size_t kMaxMessageBytes = 600;

/// Whether so many insertions, deletions, replacements and swaps of neighbours turn one text into the other.
bool is_within(std::string_view one, std::string_view other, std::size_t edits) {  // NOLINT(misc-no-recursion)
  const auto [in_one, in_other] = std::mismatch(one.begin(), one.end(), other.begin(), other.end());
  one = {in_one, one.end()};
  other = {in_other, other.end()};
  if (one.empty() || other.empty()) return one.size() + other.size() <= edits;
  if (edits == 0) return false;
  --edits;
  const bool swapped = one.size() > 1 && other.size() > 1 && one[0] == other[1] && one[1] == other[0];
  return is_within(one.substr(1), other, edits) || is_within(one, other.substr(1), edits) ||
         is_within(one.substr(1), other.substr(1), edits) ||
         (swapped && is_within(one.substr(2), other.substr(2), edits));
}

}  // namespace

std::string locate(const std::string& file, Position position, std::string_view message) {
  if (position.line == 0) return printable(fmt::format("{}: {}", file, message));
  return printable(fmt::format("{}:{}:{}: {}", file, position.line, position.column, message));
}

bool Error::is_about(const std::string& file) const {
  const std::string start = printable(file + ":");
  return std::ranges::any_of(lines_, [&](const std::string& line) { return line.starts_with(start); });
}

std::string Problems::line_of(Position other, Position here) const {
  if (other.file == here.file) return fmt::format("line {}", other.line);
  return fmt::format("line {} of {}", other.line, files_.at(other.file));
}

void Problems::record(Position position, std::string message) {
  message = hide_secret_keys(std::move(message));
  // The middle of a long message is the user's own long value; the ends say what is wrong with it.
  if (message.size() > kMaxMessageBytes)
    message.replace(kMaxMessageBytes / 2, message.size() - kMaxMessageBytes, "...");
  found_.emplace_back(position, std::move(message));
  if (found_.size() >= kMaxProblems) raise();
}

void Problems::raise() {
  const bool cut_short = found_.size() >= kMaxProblems;
  const auto order = [](const auto& one) {
    return std::tie(one.first.file, one.first.line, one.first.column, one.second);
  };
  std::sort(found_.begin(), found_.end(),
            [&](const auto& one, const auto& other) { return order(one) < order(other); });
  found_.erase(std::unique(found_.begin(), found_.end()), found_.end());  // An alias repeats its anchor's problems.
  std::vector<std::string> lines;
  lines.reserve(found_.size() + 1);
  for (const auto& [position, message] : found_) lines.push_back(locate(files_.at(position.file), position, message));
  if (cut_short) lines.push_back(locate(files_.front(), {}, fmt::format("stopped after {} problems", kMaxProblems)));
  throw Error(std::move(lines));
}

std::optional<std::string_view> nearest(std::string_view word, std::span<const std::string_view> candidates) {
  const std::string lowered = lower_case(word);
  std::optional<std::string_view> best;
  // A short word may be one edit away, and a longer one two. Each match lowers the bound, so the closest one wins.
  std::size_t too_many = word.size() <= 4 ? 2 : 3;
  for (const std::string_view candidate : candidates) {
    const std::string other = lower_case(candidate);
    for (; too_many != 0 && is_within(lowered, other, too_many - 1); --too_many) best = candidate;
  }
  return best;
}

}  // namespace mesagate::config
