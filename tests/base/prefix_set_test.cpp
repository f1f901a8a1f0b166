#include "base/prefix_set.hpp"

#include <gtest/gtest.h>

#include <random>
#include <set>

#include "base/parse.hpp"

namespace mesagate::test {
namespace {

/// Few bits are ever set, so that prefixes repeat and nest, also across the words of an IPv6 address.
Prefix crowded_prefix(std::minstd_rand& random) {
  std::vector<std::uint8_t> bytes(random() % 2 == 0 ? 4 : 16);
  for (std::size_t place = 0; place < bytes.size(); place += 3)
    bytes[place] = static_cast<std::uint8_t>(random() % 4 == 0 ? 0x81 : 0);
  return Prefix::around(Ip::from_bytes(bytes), static_cast<unsigned>(random() % (8 * bytes.size() + 1)));
}

TEST(PrefixSet, FindsWhatASearchOfAllPrefixesFinds) {
  std::minstd_rand random(1);
  for (int count = 0; count < 80; ++count) {
    std::set<Prefix> all;
    Blob packed;
    for (int added = 0; added < count; ++added) PrefixSet::pack(*all.insert(crowded_prefix(random)).first, packed);
    const PrefixSet set(packed);
    ASSERT_EQ(set.size(), all.size());
    ASSERT_TRUE(PrefixSet(set.packed()) == set);
    for (int asked = 0; asked < 50; ++asked) {
      const Prefix wanted = crowded_prefix(random);
      std::optional<unsigned> longest;
      for (const Prefix& one : all) {
        if (one.contains(wanted.first)) longest = std::max(longest.value_or(0), one.length);
      }
      ASSERT_EQ(set.longest_match(wanted.first), longest) << wanted.to_string();
      ASSERT_EQ(set.has(wanted), all.contains(wanted)) << wanted.to_string();
    }
  }
}

TEST(PrefixSet, RefusesDamagedBytes) {
  for (const Blob& bytes : {Blob{4}, Blob{4, 8, 10, 0, 0}, Blob{4, 33, 10, 0, 0, 0}, Blob{3, 8, 10, 0, 0}})
    EXPECT_THROW(static_cast<void>(PrefixSet(bytes)), std::runtime_error);
}

}  // namespace
}  // namespace mesagate::test
