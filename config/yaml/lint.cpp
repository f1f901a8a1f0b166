#include "config/yaml/lint.hpp"

namespace mesagate::config {
namespace {

constexpr std::string_view kCurlyQuote = "a curly quote";
constexpr std::string_view kDash = "a typographic dash";

/// A character that looks like part of YAML's syntax, and is not.
struct LookAlike {
  std::string_view bytes;
  std::string_view what;
  std::string_view replacement;
};

constexpr std::array<LookAlike, 11> kLookAlikes{{
    {"\u201c", kCurlyQuote, "a straight quote (\")"},
    {"\u201d", kCurlyQuote, "a straight quote (\")"},
    {"\u201e", kCurlyQuote, "a straight quote (\")"},
    {"\u2018", kCurlyQuote, "a straight quote (')"},
    {"\u2019", kCurlyQuote, "a straight quote (')"},
    {"\u2013", kDash, "a hyphen (-)"},
    {"\u2014", kDash, "a hyphen (-)"},
    {"\u00a0", "a non-breaking space", "an ordinary space"},
    {"\u202f", "a non-breaking space", "an ordinary space"},
    {"\u200b", "an invisible zero-width space", "nothing"},
    {"\ufeff", "an invisible byte-order mark", "nothing"},
}};

/// The address, if `rest` starts with one like [::1]:53.
std::string_view bracketed_address(std::string_view rest) {
  const std::string_view word = rest.substr(0, 80).substr(0, rest.substr(0, 80).find_first_of(" \t,}"));
  const std::size_t close = word.find("]:");
  if (!word.starts_with('[') || close == std::string_view::npos || !Ip::parse(word.substr(1, close - 1))) return {};
  return word.substr(0, word.find(']', close + 1));
}

/// Whether the rest of a line announces a block of text, as "|" and ">-" do.
bool starts_block(std::string_view rest) {
  if (!rest.starts_with('|') && !rest.starts_with('>')) return false;
  const std::size_t next = rest.find_first_not_of("+-123456789 \t", 1);
  return next == std::string_view::npos || rest[next] == '#';
}

/// Says what is wrong with a line that belongs to another language. Returns an empty string for any other line.
std::string foreign_line_message(std::string_view line) {
  if (line.starts_with("```")) return "a Markdown code fence, which is not YAML; remove this line";
  if (!line.starts_with("// ") && !line.starts_with("/* ")) return {};
  return fmt::format("YAML does not read '{}' as a comment; start the line with '#'", line.substr(0, 2));
}

/// Walks the text outside quotes, blocks of text and comments, and keeps count of the open brackets.
class Linter {
 public:
  enum class Checks : std::uint8_t { depth, all };

  Linter(Problems& problems, Checks checks) : problems_(problems), checks_(checks) {}

  void read(std::string_view text) {
    while (!text.empty()) {
      const std::string_view line = text.substr(0, text.find('\n'));
      read_line(line);
      text.remove_prefix(std::min(text.size(), line.size() + 1));
    }
  }

 private:
  static constexpr std::size_t kNoBlock = std::string_view::npos;

  void report(Position position, std::string_view message) {
    if (checks_ == Checks::all) problems_.add(position, "{}", message);
  }

  void read_line(std::string_view line) {
    ++line_number_;
    const std::size_t start = line.find_first_not_of(" \t");
    if (line.find_first_not_of(' ') > block_indent_) return;
    block_indent_ = kNoBlock;
    if (start == std::string_view::npos || (line[start] == '#' && quote_ == '\0')) return;
    if (const std::size_t tab = line.find('\t'); tab < start && depth_ == 0 && quote_ == '\0') {
      report(at(tab), "a tab in the indentation, which YAML does not allow; indent with spaces");
    }
    if (const std::string message = foreign_line_message(line.substr(start)); quote_ == '\0' && !message.empty()) {
      return report(at(start), message);
    }
    reported_ = in_value_ = false;
    for (std::size_t column = start; column < line.size(); ++column) {
      if (quote_ != '\0') {
        column += read_quoted(line.substr(column));
        continue;
      }
      const char before = column == start ? ' ' : line[column - 1];
      if (line[column] == '#' && (before == ' ' || before == '\t')) return;
      if (depth_ == 0 && !in_value_ && before == ' ' && starts_block(line.substr(column)))
        block_indent_ = line.find_first_not_of(" -");
      read_plain(line.substr(column), before, at(column));
    }
  }

  [[nodiscard]] Position at(std::size_t column) const { return {line_number_, static_cast<int>(column) + 1}; }

  /// Returns how many further bytes belong to an escape.
  std::size_t read_quoted(std::string_view rest) {
    if (quote_ == '"' ? rest.starts_with('\\') : rest.starts_with("''")) return 1;
    if (rest.front() == quote_) quote_ = '\0';
    return 0;
  }

  void read_plain(std::string_view rest, char before, Position position) {
    const char letter = rest.front();
    const bool starts_word = std::string_view(" \t:,[{").find(before) != std::string_view::npos;
    if (rest.starts_with("*.") && starts_word && !in_value_)
      report(position, "YAML reads an unquoted * as an alias; put the wildcard in quotes, as in \"*.example.net\"");
    if ((letter == '"' || letter == '\'') && starts_word && !in_value_) quote_ = letter;
    if (std::string_view(":,[{").find(letter) != std::string_view::npos) {
      in_value_ = false;
    } else if (starts_word && std::string_view(" \t-?&!").find(letter) == std::string_view::npos) {
      in_value_ = true;
    }
    if (depth_ > kMaxNesting) problems_.fail(position, "nested more than {} levels deep", kMaxNesting);
    if (letter == '[' || letter == '{') ++depth_;
    if ((letter == ']' || letter == '}') && depth_ > 0) --depth_;
    if (letter == '[' || static_cast<unsigned char>(letter) >= 0x80) report_typo(rest, position);
    report_unquoted_symbol(rest, starts_word, position);
  }

  void report_unquoted_symbol(std::string_view rest, bool starts_word, Position position) {
    if (depth_ > 0 && rest.starts_with("${"))
      report(position, "inside brackets, YAML reads the braces of a variable as a map; put the value in quotes");
    if (starts_word && rest.starts_with("*:")) {
      const std::string_view port = rest.substr(1, rest.find_first_of(" ,]}") - 1);
      report(position, fmt::format("YAML reads '*' as an alias; to listen on every address, write \"{}\"", port));
    }
  }

  void report_typo(std::string_view rest, Position position) {
    if (const std::string_view address = bracketed_address(rest); !address.empty()) {
      report(position, fmt::format("YAML reads an unquoted {0} as a list; put it in quotes: \"{0}\"", address));
    }
    for (const LookAlike& character : kLookAlikes) {
      if (reported_ || !rest.starts_with(character.bytes)) continue;
      report(position, fmt::format("{}, which YAML reads as a letter; replace it with {}", character.what,
                                   character.replacement));
      reported_ = true;
    }
  }

  Problems& problems_;
  Checks checks_;
  int line_number_ = 0;
  int depth_ = 0;
  char quote_ = '\0';
  /// Lines that are indented further than this belong to a block of text.
  std::size_t block_indent_ = kNoBlock;
  /// After the first word of a value has begun, a quote is an ordinary letter.
  bool in_value_ = false;
  /// Only the first look-alike of a line is reported.
  bool reported_ = false;
};

}  // namespace

void lint(std::string_view text, const std::string& file) {
  Problems problems(file);
  Linter(problems, Linter::Checks::all).read(text);
  problems.throw_if_any();
}

bool is_likely_typo(std::string_view scalar) {
  const auto contains = [&](std::string_view part) { return scalar.find(part) != std::string_view::npos; };
  // YAML folds an indented line of another language into the value above it.
  if (contains(" // ") || contains(" /* ") || contains(" ```")) return true;
  // An apostrophe within a value, or a dash between spaces, is ordinary prose.
  return std::ranges::any_of(kLookAlikes, [&](const LookAlike& character) {
    if (scalar.starts_with(character.bytes)) return true;
    if (character.what == kCurlyQuote) return false;
    return contains(character.bytes) && !(character.what == kDash && contains(fmt::format(" {} ", character.bytes)));
  });
}

void check_bracket_depth(std::string_view text, Problems& problems) {
  Linter(problems, Linter::Checks::depth).read(text);
}

}  // namespace mesagate::config
