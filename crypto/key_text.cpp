#include "crypto/key_text.hpp"

#include <fmt/format.h>
#include <sodium.h>

#include "base/parse.hpp"

namespace mesagate {
namespace {

struct KeyFormat {
  KeyKind kind;
  std::string_view prefix;
  std::string_view noun;
  std::string_view command;
};

constexpr std::array kKeyFormats{
    KeyFormat{KeyKind::shared, "mesagate1:", "a shared key", "'mesagate keygen'"},
    KeyFormat{KeyKind::identity, "mesagate-identity1:", "a private key", "'mesagate keygen --identity'"},
    KeyFormat{KeyKind::public_key, "mesagate-public1:", "a public key", "'mesagate pubkey'"}};

const KeyFormat& format_of(KeyKind kind) { return kKeyFormats.at(static_cast<std::size_t>(kind)); }

std::string without_spaces_and_marks(std::string_view text) {
  for (const std::string_view mark : {"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"}) {
    if (text.starts_with(mark)) text.remove_prefix(mark.size());
  }
  std::string letters(text);
  std::erase_if(letters, [](char letter) { return static_cast<unsigned char>(letter) <= ' '; });
  return letters;
}

}  // namespace

std::string format_key(const Key& key, KeyKind kind) {
  std::array<char, 64> text{};
  ::sodium_bin2base64(text.data(), text.size(), key.bytes.data(), key.bytes.size(), sodium_base64_VARIANT_ORIGINAL);
  return std::string(format_of(kind).prefix) + text.data();
}

std::string format_key(const PublicKey& key) {
  Key same;
  same.bytes = key.bytes;
  return format_key(same, KeyKind::public_key);
}

Key parse_key(std::string_view text, KeyKind kind, std::string_view holder) {
  std::string letters = without_spaces_and_marks(text);
  const KeyFormat& wanted = format_of(kind);
  const auto* const found = std::find_if(kKeyFormats.begin(), kKeyFormats.end(),
                                         [&](const KeyFormat& format) { return letters.starts_with(format.prefix); });
  const bool is_bare = found == kKeyFormats.end();
  if (!is_bare) letters.erase(0, found->prefix.size());

  Key key;
  std::size_t size = 0;
  const int error = ::sodium_base642bin(key.bytes.data(), key.bytes.size(), letters.data(), letters.size(), nullptr,
                                        &size, nullptr, sodium_base64_VARIANT_ORIGINAL);
  if (error != 0 || size != key.bytes.size())
    throw ParseError(fmt::format("{} holds no key; it must hold one line as {} prints it", holder, wanted.command));
  if (is_bare && kind != KeyKind::shared) {
    throw ParseError(fmt::format("{} lacks the prefix '{}', and may be a shared key; it must hold {} from {}", holder,
                                 wanted.prefix, wanted.noun, wanted.command));
  }
  if (!is_bare && found->kind != kind)
    throw ParseError(
        fmt::format("{} holds {}, but must hold {} from {}", holder, found->noun, wanted.noun, wanted.command));
  return key;
}

PublicKey parse_public_key(std::string_view text, std::string_view holder) {
  const PublicKey key{parse_key(text, KeyKind::public_key, holder).bytes};
  // X25519 ignores the top bit, so a key that had it set would be a second spelling of another.
  if (key.bytes.back() >= 0x80 || !shared_secret(Key{}, key))
    throw ParseError(
        fmt::format("{} holds a public key that belongs to no private key; copy it from 'mesagate pubkey'", holder));
  return key;
}

std::string hide_secret_keys(std::string text) {
  constexpr std::string_view kBase64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=";
  constexpr std::size_t kLongestPort = 5;  // "mesagate1:7700" may be an address.
  for (const KeyKind kind : {KeyKind::shared, KeyKind::identity}) {
    const std::string_view prefix = format_of(kind).prefix;
    for (std::size_t at = text.find(prefix); at != std::string::npos; at = text.find(prefix, at)) {
      at += prefix.size();
      const std::size_t length = std::min(text.find_first_not_of(kBase64, at), text.size()) - at;
      if (length > kLongestPort) text.replace(at, length, "(hidden)");
    }
  }
  return text;
}

}  // namespace mesagate
