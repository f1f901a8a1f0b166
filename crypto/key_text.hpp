// Keys as people handle them: a prefix that gives the kind and the version of the format, and 32 bytes in Base64.
// The prefix lets a mix-up of kinds be named, where bare Base64 would give a link that silently never comes up.
#pragma once

#include "crypto/primitives.hpp"

namespace mesagate {

enum class KeyKind : std::uint8_t { shared, identity, public_key };

std::string format_key(const Key& key, KeyKind kind = KeyKind::shared);
std::string format_key(const PublicKey& key);

/// Ignores white space and whatever an editor's encoding adds. Bare Base64 is a shared key.
/// Throws ParseError, whose message says what `holder` holds instead and never repeats the text.
Key parse_key(std::string_view text, KeyKind kind, std::string_view holder);
PublicKey parse_public_key(std::string_view text, std::string_view holder);

/// For messages that quote what a user wrote, which may be a secret key in the wrong place.
std::string hide_secret_keys(std::string text);

}  // namespace mesagate
