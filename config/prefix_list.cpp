#include "config/prefix_list.hpp"

#include <arpa/inet.h>

#include <charconv>

#include "config/yaml/source_text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxQuotedBytes = 60;
/// The bits before the IPv4 address in ::ffff:192.0.2.1.
constexpr unsigned kMappedBits = 96;

/// Takes the first line off the text. It may end with LF, CRLF or CR.
std::string_view take_line(std::string_view& text) {
  std::size_t size = 0;
  while (size < text.size() && text[size] != '\n' && text[size] != '\r') ++size;
  const std::string_view line = text.substr(0, size);
  text.remove_prefix(size);
  text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<std::size_t>(text.size(), 1));
  return line;
}

/// The line without its comment and its blanks. Files that were joined have byte order marks in the middle.
std::string_view entry_of(std::string_view line) {
  // DOS tools end a file with 0x1a.
  const auto is_blank = [](char letter) { return letter == ' ' || letter == '\t' || letter == '\x1a'; };
  while (line.starts_with("\xef\xbb\xbf")) line.remove_prefix(3);
  line = line.substr(0, std::min(line.find('#'), line.find(';')));
  while (!line.empty() && is_blank(line.front())) line.remove_prefix(1);
  while (!line.empty() && is_blank(line.back())) line.remove_suffix(1);
  return line;
}

/// An address and a length, which is counted within the address's own family. Bits beyond the length may be set.
struct ListEntry {
  Ip ip{};
  unsigned length = 0;
  bool is_mapped = false;
};

std::optional<ListEntry> parse_list_entry(std::string_view text) {
  const std::string_view address = text.substr(0, text.find('/'));
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (address.size() >= terminated.size() || address.find('\0') != std::string_view::npos) return std::nullopt;
  address.copy(terminated.data(), address.size());
  const bool is_v6 = address.find(':') != std::string_view::npos;
  std::array<std::uint8_t, 16> bytes{};
  if (::inet_pton(is_v6 ? AF_INET6 : AF_INET, terminated.data(), bytes.data()) != 1) return std::nullopt;
  const unsigned bits = is_v6 ? 128 : 32;
  unsigned length = bits;
  if (address.size() < text.size()) {
    const char* const end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data() + address.size() + 1, end, length);
    if (error != std::errc() || stop != end || length > bits) return std::nullopt;
  }
  const Ip ip = Ip::from_bytes(std::span(bytes).first(bits / 8));
  if (!is_v6 || !ip.is_v4()) return ListEntry{ip, length, false};
  if (length < kMappedBits) return std::nullopt;
  return ListEntry{ip, length - kMappedBits, true};
}

std::string refusal_of(std::string_view entry) {
  return fmt::format(
      "'{}{}' is not an address or a prefix such as 192.0.2.0/24; a line has one, and a comment begins "
      "with # or ;",
      entry.substr(0, kMaxQuotedBytes), entry.size() > kMaxQuotedBytes ? "..." : "");
}

class ListReader {
 public:
  explicit ListReader(std::size_t room) : room_(room) {}

  PrefixList read(std::string_view text) {
    if (const char* encoding = wide_encoding_of(text))
      stop({1, 1}, fmt::format("the list is in {}; save it as UTF-8 or ASCII", encoding));
    for (int number = 1; !text.empty() && !stopped_; ++number) {
      const std::string_view line = take_line(text);
      const std::string_view entry = entry_of(line);
      if (!entry.empty()) add(entry, {number, static_cast<int>(entry.data() - line.data()) + 1});
    }
    if (list_.warning && widened_ > 1) list_.warning->message += fmt::format("; the list has {} such lines", widened_);
    if (list_.errors.empty()) list_.prefixes = PrefixSet(packed_);
    return std::move(list_);
  }

 private:
  void add(std::string_view text, Position position) {
    const std::optional<ListEntry> entry = parse_list_entry(text);
    if (!entry) return refuse(text, position);
    // Lists of bogons have ::ffff:0:0/96. They mean IPv6 packets from there, and not all of IPv4.
    if (entry->is_mapped && entry->length == 0) return;
    if (room_ == 0)
      return stop(position, fmt::format("the lists have more than the limit of {} prefixes", kMaxListedPrefixes));
    --room_;
    const Prefix prefix = Prefix::around(entry->ip, entry->length);
    if (prefix.first != entry->ip && ++widened_ == 1) {
      list_.warning = {position, fmt::format("'{}' has bits set beyond its length, and is taken as {}",
                                             text.substr(0, kMaxQuotedBytes), prefix.to_string())};
    }
    PrefixSet::pack(prefix, packed_);
  }

  void refuse(std::string_view text, Position position) {
    if (list_.errors.size() == PrefixList::kMaxErrors)
      return stop(position, "this line is bad too, and the rest is not read; is this a list of prefixes?");
    list_.errors.push_back({position, refusal_of(text)});
  }

  void stop(Position position, std::string message) {
    list_.errors.push_back({position, std::move(message)});
    stopped_ = true;
  }

  PrefixList list_;
  Blob packed_;
  std::size_t room_;
  std::size_t widened_ = 0;
  bool stopped_ = false;
};

}  // namespace

PrefixList parse_prefix_list(std::string_view text, std::size_t room) { return ListReader(room).read(text); }

}  // namespace mesagate::config
