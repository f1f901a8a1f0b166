// Address prefixes, and a table that finds the longest one matching an address. IPv4 and IPv6 never match each other.
#pragma once

#include <vector>

#include "base/address.hpp"

namespace mesagate {

struct Prefix {
  /// The prefix of `length` bits, counted within the address's own family, that contains `ip`.
  static Prefix around(const Ip& ip, unsigned length);

  [[nodiscard]] bool contains(const Ip& ip) const { return around(ip, length) == *this; }
  [[nodiscard]] std::string to_string() const { return first.to_string() + "/" + std::to_string(length); }

  friend bool operator==(const Prefix&, const Prefix&) = default;
  friend auto operator<=>(const Prefix&, const Prefix&) = default;  // NOLINT(*-use-nullptr)

  Ip first{};
  unsigned length = 0;
};

/// Built once, then read-only. A look-up is a binary search and a short climb through enclosing prefixes.
class PrefixTable {
 public:
  using Value = std::uint32_t;

  PrefixTable() = default;
  /// A prefix that is listed twice keeps the lower value.
  explicit PrefixTable(std::vector<std::pair<Prefix, Value>> prefixes);

  [[nodiscard]] std::optional<Value> longest_match(const Ip& ip) const;

 private:
  using Number = std::pair<std::uint64_t, std::uint64_t>;
  struct Range {
    Number first;
    Number last;
    Value value;
    std::uint32_t enclosing;  // counted from 1; 0 for none
  };
  static Number number_of(const Ip& ip);
  static std::size_t innermost(const std::vector<Range>& ranges, std::size_t candidate, Number number);

  std::vector<Range> v4_;
  std::vector<Range> v6_;
};

}  // namespace mesagate
