// The questions that are asked of the DNS again and again: the last good records of each, and when to ask next.
#pragma once

#include <map>

#include "config/config.hpp"
#include "router/dns/missing_records.hpp"

namespace mesagate {

/// A `Key` is the part of a record that can be missing from an answer.
template <class Question, class Record, class Key = Record>
class RefreshSchedule {
 public:
  /// How often each question is to be asked.
  using Periods = std::map<Question, Duration>;

  struct Entry {
    // The records' time to live can shorten the period, but a time of 0 must not make us ask without pause.
    [[nodiscard]] Clock::time_point due_time() const {
      using std::chrono::seconds;
      if (asking) return Clock::time_point::max();
      if (!answered) return {};
      const Duration retry = seconds(records.empty() ? 1 : 5);
      Duration wait = std::min(period, std::max<Duration>(failing ? std::min(retry, ttl) : ttl, seconds(1)));
      if (!failing && !missing.held().empty()) wait = std::min(wait, round());
      if (host_down_since)
        wait = std::min(wait, std::clamp<Duration>((*answered - *host_down_since) / 4, seconds(1), seconds(5)));
      return *answered + wait;
    }
    /// How often to ask while a record is missing. Within the time to live, a cache would only repeat itself.
    [[nodiscard]] Duration round() const {
      using std::chrono::seconds;
      return std::min(period, ttl == Duration::max() ? seconds(1) : std::clamp<Duration>(ttl, seconds(1), seconds(10)));
    }

    std::vector<Record> records{};  // with those that are missing but held
    MissingRecords<Key> missing{};
    Duration period = config::Network().resolve;
    Duration ttl = Duration::max();
    std::optional<Clock::time_point> answered{};
    std::optional<Clock::time_point> host_down_since{};
    bool asking = false;
    bool failing = false;
  };

  void restore(const Question& question, std::vector<Record> records) {
    entries_[question].records = std::move(records);
  }
  void add(const Periods& wanted) {
    for (const auto& [question, period] : wanted) entries_[question].period = period;
  }
  void keep_only(const Periods& wanted) {
    std::erase_if(entries_, [&](const auto& entry) { return !wanted.contains(entry.first); });
  }

  /// A host that is down may have moved, so its name is asked for sooner. `name_of` gives a question's name.
  template <class NameOf>
  void hurry(const std::map<std::string, Clock::time_point>& down_since, NameOf name_of) {
    for (auto& [question, entry] : entries_) {
      const auto found = down_since.find(name_of(question));
      entry.host_down_since = found != down_since.end() ? std::optional(found->second) : std::nullopt;
    }
  }

  /// The questions to ask now. Each is given again only after its answer.
  std::vector<Question> take_due(Clock::time_point now) {
    std::vector<Question> due;
    for (auto& [question, entry] : entries_) {
      if (entry.due_time() > now) continue;
      entry.asking = true;
      due.push_back(question);
    }
    return due;
  }
  [[nodiscard]] Clock::time_point next_due() const {
    auto next = Clock::time_point::max();
    for (const auto& [question, entry] : entries_) next = std::min(next, entry.due_time());
    return next;
  }

  /// Returns the entry for the caller to fill in, or null if the question is no longer wanted.
  Entry* note_answer(const Question& question, Clock::time_point now) {
    const auto found = entries_.find(question);
    if (found == entries_.end()) return nullptr;
    found->second.asking = false;
    found->second.answered = now;
    return &found->second;
  }

  /// Whether every question has records, or has at least had an answer.
  [[nodiscard]] bool all_tried() const {
    return std::all_of(entries_.begin(), entries_.end(),
                       [](const auto& entry) { return !entry.second.records.empty() || entry.second.answered; });
  }
  [[nodiscard]] std::span<const Record> records_of(const Question& question) const {
    const auto found = entries_.find(question);
    return found == entries_.end() ? std::span<const Record>() : found->second.records;
  }
  [[nodiscard]] bool has_had_answer(const Question& question) const {
    const auto found = entries_.find(question);
    return found != entries_.end() && found->second.answered;
  }
  [[nodiscard]] bool is_held(const Question& question, const Key& key) const {
    const auto found = entries_.find(question);
    return found != entries_.end() && found->second.missing.held().contains(key);
  }
  [[nodiscard]] const std::map<Question, Entry>& entries() const { return entries_; }

 private:
  std::map<Question, Entry> entries_;
};

}  // namespace mesagate
