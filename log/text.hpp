// Keeps text from users and peers from being read as anything else.
#pragma once

#include <string>
#include <string_view>

namespace mesagate {

/// Valid UTF-8 with no control characters.
bool is_plain_text(std::string_view text);

/// One printable line: control characters and bytes that are not UTF-8 are written as \xNN.
std::string printable(std::string_view text);

/// What a program says about a bad command line.
std::string usage_error(std::string_view what);

}  // namespace mesagate
