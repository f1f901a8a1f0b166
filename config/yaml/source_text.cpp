#include "config/yaml/source_text.hpp"

#include <iconv.h>

#include <charconv>
#include <memory>

namespace mesagate::config {
namespace {

using namespace std::string_view_literals;

std::string to_utf8(std::string bytes, const char* encoding, Problems& problems) {
  iconv_t opened = ::iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(opened) == -1)
    problems.fail({1, 1}, "cannot read {}; save the file as UTF-8", encoding);
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, ::iconv_close);
  std::string text(2 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = text.data();
  std::size_t unread = bytes.size();
  std::size_t room = text.size();
  ::iconv(converter.get(), &from, &unread, &to, &room);
  text.resize(text.size() - room);
  if (unread != 0)
    problems.fail(position_in(text, text.size()), "this is not valid {}; save the file as UTF-8", encoding);
  return text;
}

std::string with_plain_line_ends(std::string_view text) {
  std::string result;
  result.reserve(text.size());
  char previous = '\0';
  for (const char letter : text) {
    if (letter != '\n' || previous != '\r') result += letter == '\r' ? '\n' : letter;
    previous = letter;
  }
  return result;
}

/// A line that is blank, or only a comment, has no indentation that matters. yaml-cpp refuses tabs there all the same.
void replace_tabs_on_empty_lines(std::string& text) {
  for (auto line = text.begin(); line != text.end();) {
    const auto word = std::find_if(line, text.end(), [](char letter) { return letter != ' ' && letter != '\t'; });
    if (word == text.end() || *word == '\n' || *word == '#') std::fill(line, word, ' ');
    line = std::find(word, text.end(), '\n');
    if (line != text.end()) ++line;
  }
}

/// The number in an escape such as "\ud83d" at the start of `text`, or 0.
unsigned escaped_unit(std::string_view text) {
  unsigned unit = 0;
  if (text.size() >= 6 && text.starts_with("\\u")) std::from_chars(&text[2], text.data() + 6, unit, 16);
  return unit;
}

/// JSON writes a character beyond U+FFFF as two escapes. It is the one piece of JSON that yaml-cpp refuses.
std::string with_surrogates_joined(std::string_view json) {
  std::string result;
  while (!json.empty()) {
    // The top six bits mark a high surrogate (0x36) and a low one (0x37). Each carries ten bits of the character.
    const unsigned high = escaped_unit(json);
    const unsigned low = high >> 10U == 0x36 ? escaped_unit(json.substr(6)) : 0;
    if (low >> 10U == 0x37) {
      result += fmt::format("\\U{:08x}", 0x10000 + ((high & 0x3ffU) << 10U | (low & 0x3ffU)));
      json.remove_prefix(12);
    } else {
      const std::size_t length = json.starts_with(R"(\\)") ? 2 : 1;
      result += json.substr(0, length);
      json.remove_prefix(length);
    }
  }
  return result;
}

bool looks_like_json(std::string_view text) {
  const std::size_t quote = text.find_first_not_of(" \t\n{");
  return quote != std::string_view::npos && text[quote] == '"' && text.find('{') < quote;
}

}  // namespace

// Detects UTF-16 and UTF-32 by the byte-order mark, or else by the zero bytes of the first character, as the YAML
// standard has it.
const char* wide_encoding_of(std::string_view bytes) {
  if (bytes.size() < 2) return nullptr;
  if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.substr(1).starts_with("\0\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\xfe\xff") || bytes[0] == '\0') return "UTF-16BE";
  if (bytes.starts_with("\xff\xfe") || bytes[1] == '\0') return "UTF-16LE";
  return nullptr;
}

std::string read_file(const std::string& path, std::size_t limit) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) throw std::system_error(errno, std::generic_category());
  return read_stream(file.get(), limit);
}

std::string read_stream(std::FILE* stream, std::size_t limit) {
  std::string bytes;
  std::array<char, 16384> chunk{};
  while (const std::size_t size = std::fread(chunk.data(), 1, std::min(chunk.size(), limit - bytes.size()), stream)) {
    bytes.append(chunk.data(), size);
  }
  if (std::ferror(stream) != 0) throw std::system_error(errno, std::generic_category());
  return bytes;
}

std::string decode(std::string bytes, Problems& problems) {
  if (bytes.size() > kMaxFileBytes) {
    problems.fail(position_in(bytes, kMaxFileBytes), "the file is larger than the limit of {}",
                  format_bytes(kMaxFileBytes));
  }
  if (const char* encoding = wide_encoding_of(bytes)) bytes = to_utf8(std::move(bytes), encoding, problems);
  std::string_view body = bytes;
  while (body.starts_with("\xef\xbb\xbf")) body.remove_prefix(3);
  if (body.ends_with('\x1a')) body.remove_suffix(1);  // DOS tools end a file with this mark.
  std::string text = with_plain_line_ends(body);
  const auto control =
      std::ranges::find_if(text, [](unsigned char byte) { return byte < ' ' && byte != '\n' && byte != '\t'; });
  if (control != text.end()) {
    problems.fail(position_in(text, static_cast<std::size_t>(control - text.begin())),
                  "the control character 0x{:02x} is not allowed; is this a YAML text file?",
                  static_cast<int>(*control));
  }
  replace_tabs_on_empty_lines(text);
  return looks_like_json(text) ? with_surrogates_joined(text) : text;
}

Position position_in(std::string_view text, std::size_t offset) {
  const std::string_view before = text.substr(0, offset);
  return {static_cast<int>(std::count(before.begin(), before.end(), '\n')) + 1,
          static_cast<int>(before.size() - (before.rfind('\n') + 1)) + 1};
}

}  // namespace mesagate::config
