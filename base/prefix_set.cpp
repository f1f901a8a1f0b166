#include "base/prefix_set.hpp"

#include <endian.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace mesagate {

template <std::size_t Words>
bool PrefixSet::Family<Words>::Entry::contains(const Number& number) const {
  unsigned left = length;
  for (std::size_t word = 0; left != 0; ++word) {
    const unsigned bits = std::min(left, 32U);
    if ((first[word] ^ number[word]) >> (32 - bits) != 0) return false;
    left -= bits;
  }
  return true;
}

template <std::size_t Words>
typename PrefixSet::Family<Words>::Number PrefixSet::Family<Words>::number_of(Bytes address) {
  Number number{};
  std::memcpy(number.data(), address.data(), sizeof number);
  for (std::uint32_t& word : number) word = be32toh(word);
  return number;
}

template <std::size_t Words>
std::size_t PrefixSet::Family<Words>::innermost(std::size_t candidate, const Number& number) const {
  while (candidate != 0 && !entries_[candidate - 1].contains(number)) candidate = entries_[candidate - 1].enclosing;
  return candidate;
}

template <std::size_t Words>
void PrefixSet::Family<Words>::add(Bytes address, std::uint8_t length) {
  entries_.push_back({number_of(address), 0, length});
}

// A prefix comes before those inside it.
template <std::size_t Words>
void PrefixSet::Family<Words>::sort_and_link() {
  const auto before = [](const Entry& one, const Entry& other) {
    for (std::size_t word = 0; word < Words; ++word) {
      if (one.first[word] != other.first[word]) return one.first[word] < other.first[word];
    }
    return one.length < other.length;
  };
  if (!std::is_sorted(entries_.begin(), entries_.end(), before)) std::sort(entries_.begin(), entries_.end(), before);
  entries_.erase(std::unique(entries_.begin(), entries_.end()), entries_.end());
  entries_.shrink_to_fit();
  for (std::size_t place = 0; place < entries_.size(); ++place)
    entries_[place].enclosing = static_cast<std::uint32_t>(innermost(place, entries_[place].first));
}

template <std::size_t Words>
std::optional<unsigned> PrefixSet::Family<Words>::longest_match(Bytes address, unsigned longest) const {
  const Number number = number_of(address);
  const auto beyond =
      std::partition_point(entries_.begin(), entries_.end(), [&](const Entry& one) { return one.first <= number; });
  std::size_t found = innermost(static_cast<std::size_t>(beyond - entries_.begin()), number);
  while (found != 0 && entries_[found - 1].length > longest) found = entries_[found - 1].enclosing;
  if (found == 0) return std::nullopt;
  return entries_[found - 1].length;
}

template <std::size_t Words>
std::vector<Prefix> PrefixSet::Family<Words>::inside(const Prefix& outer, std::size_t most) const {
  const Entry around{number_of(outer.first.raw()), 0, static_cast<std::uint8_t>(outer.length)};
  auto next = std::partition_point(entries_.begin(), entries_.end(), [&](const Entry& one) {
    return one.first < around.first || (one.first == around.first && one.length <= around.length);
  });
  std::vector<Prefix> found;
  for (; next != entries_.end() && around.contains(next->first) && found.size() < most; ++next) {
    WireBuilder address;
    for (const std::uint32_t word : next->first) address.put(word);
    found.push_back({Ip::from_bytes(address.bytes), next->length});
  }
  return found;
}

template <std::size_t Words>
void PrefixSet::Family<Words>::pack(Blob& into) const {
  for (const Entry& entry : entries_) {
    into.push_back(sizeof(Number));
    into.push_back(entry.length);
    for (const std::uint32_t word : entry.first) {
      for (const unsigned shift : {24U, 16U, 8U, 0U}) into.push_back(static_cast<std::uint8_t>(word >> shift));
    }
  }
}

void PrefixSet::pack(const Prefix& prefix, Blob& into) {
  const Bytes address = prefix.first.raw();
  into.push_back(static_cast<std::uint8_t>(address.size()));
  into.push_back(static_cast<std::uint8_t>(prefix.length));
  into.insert(into.end(), address.begin(), address.end());
}

PrefixSet::PrefixSet(Bytes packed) {
  for (WireReader in(packed); !in.rest().empty();) {
    const std::size_t size = in.get<std::uint8_t>();
    const auto length = in.get<std::uint8_t>();
    const Bytes address = in.get_bytes(size);
    if (!in.ok() || (size != 4 && size != 16) || length > 8 * size)
      throw std::runtime_error("a packed list of prefixes is damaged");
    size == 4 ? v4_.add(address, length) : v6_.add(address, length);
  }
  v4_.sort_and_link();
  v6_.sort_and_link();
}

std::optional<unsigned> PrefixSet::longest_match(const Ip& ip, unsigned longest) const {
  return ip.is_v4() ? v4_.longest_match(ip.raw(), longest) : v6_.longest_match(ip.raw(), longest);
}

std::optional<unsigned> PrefixSet::longest_match(const Ip& ip) const { return longest_match(ip, 128); }

bool PrefixSet::has(const Prefix& prefix) const { return longest_match(prefix.first, prefix.length) == prefix.length; }

std::vector<Prefix> PrefixSet::inside(const Prefix& outer, std::size_t most) const {
  return outer.first.is_v4() ? v4_.inside(outer, most) : v6_.inside(outer, most);
}

Blob PrefixSet::packed() const {
  Blob bytes;
  bytes.reserve(6 * v4_.size() + 18 * v6_.size());
  v4_.pack(bytes);
  v6_.pack(bytes);
  return bytes;
}

}  // namespace mesagate
