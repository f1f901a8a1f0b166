// A set of millions of prefixes. It is searched as a PrefixTable is, but has no values, so that all routes and readers
// can share one. An IPv4 prefix takes 12 bytes, and an IPv6 prefix 24.
#pragma once

#include <optional>
#include <vector>

#include "base/prefix.hpp"
#include "base/wire.hpp"

namespace mesagate {

/// Built once, then read-only. A prefix inside another is kept, because its length counts against other routes.
class PrefixSet {
 public:
  /// Appends a prefix in the packed form: the size of its address, which is 4 or 16, its length, and the address.
  static void pack(const Prefix& prefix, Blob& into);

  PrefixSet() = default;
  /// Takes packed prefixes in any order, with repeats. Throws std::runtime_error if the bytes are anything else.
  explicit PrefixSet(Bytes packed);

  /// The length of the longest prefix that contains the address.
  [[nodiscard]] std::optional<unsigned> longest_match(const Ip& ip) const;
  /// Whether it has this very prefix.
  [[nodiscard]] bool has(const Prefix& prefix) const;
  /// The first of its prefixes that lie inside this one and are longer.
  [[nodiscard]] std::vector<Prefix> inside(const Prefix& outer, std::size_t most) const;
  [[nodiscard]] std::size_t size() const { return v4_.size() + v6_.size(); }
  /// Sorted, so equal sets give equal bytes.
  [[nodiscard]] Blob packed() const;

  friend bool operator==(const PrefixSet&, const PrefixSet&) = default;

 private:
  /// The prefixes of one family, whose addresses have so many words of 32 bits.
  template <std::size_t Words>
  class Family {
   public:
    void add(Bytes address, std::uint8_t length);
    void sort_and_link();
    /// Only prefixes of at most `longest` bits count.
    [[nodiscard]] std::optional<unsigned> longest_match(Bytes address, unsigned longest) const;
    [[nodiscard]] std::vector<Prefix> inside(const Prefix& outer, std::size_t most) const;
    [[nodiscard]] std::size_t size() const { return entries_.size(); }
    void pack(Blob& into) const;

    friend bool operator==(const Family&, const Family&) = default;

   private:
    using Number = std::array<std::uint32_t, Words>;
    struct Entry {
      friend bool operator==(const Entry&, const Entry&) = default;
      [[nodiscard]] bool contains(const Number& number) const;

      Number first{};
      std::uint32_t enclosing = 0;  // counted from 1; 0 for none
      std::uint8_t length = 0;
    };
    static Number number_of(Bytes address);
    [[nodiscard]] std::size_t innermost(std::size_t candidate, const Number& number) const;

    std::vector<Entry> entries_;
  };

  [[nodiscard]] std::optional<unsigned> longest_match(const Ip& ip, unsigned longest) const;

  Family<1> v4_;
  Family<4> v6_;
};

}  // namespace mesagate
