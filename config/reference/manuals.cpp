// The man page mesagate.yaml(5) and the reference page of the docs.
#include "config/reference/reference.hpp"

namespace mesagate::config {
namespace {

constexpr std::string_view kNotation =
    "A duration needs a unit, as in `250ms` or `1m30s`, and so does a size, as in `64MiB`.\n"
    "An address is `HOST:PORT`, and an IPv6 address is written in brackets and quotes, as in `\"[::1]:53\"`.\n"
    "A name is 1 to 64 bytes of UTF-8 with no colon.\n"
    "Keys that start with `x-` are ignored, which gives anchors a place, except among the names of interfaces and "
    "networks.\n"
    "`mesagate check -c FILE` reports every error, and with `--print` it shows the file with every default filled "
    "in.\n";

constexpr std::string_view kManOpening = R"(.TH MESAGATE.YAML 5 "" mesagate "File Formats"
.SH NAME
mesagate.yaml \- the config file of mesagate
.SH DESCRIPTION
The file is YAML.
The smallest one is:
.PP
.RS
.nf
routes:
  \- from: 127.0.0.1:5300
    to: 127.0.0.1:53
.fi
.RE
.PP
)";

constexpr std::string_view kManClosing = R"(.SH FILES
.TP
.I /usr/share/mesagate/mesagate.schema.json
A JSON Schema of these keys, for editors.
.SH SEE ALSO
.BR mesagate (1)
)";

/// Escapes text for roff, and sets what is in backticks in bold.
std::string roff(std::string_view text) {
  std::string result;
  bool bold = false;
  for (const char letter : text) {
    switch (letter) {
      case '`':
        bold = !bold;
        result += bold ? "\\fB" : "\\fR";
        break;
      case '-': result += "\\-"; break;
      case '\'': result += "\\(aq"; break;
      case '\\': result += "\\e"; break;
      default: result += letter;
    }
  }
  return result;
}

template <class Owner>
std::string man_section(const Section<Owner>& section) {
  std::string text = fmt::format(".SS {}\n{}\n", section.name, roff(section.help));
  for (const KeySpec<Owner>& key : section.keys) {
    text += fmt::format(".TP\n.B {}\n{}\n", key.name, roff(description_of(key, section)));
    if (!key.value.syntax.section.empty())
      text += fmt::format("See the section \\fI{}\\fR.\n", key.value.syntax.section);
  }
  return text;
}

template <class Owner>
std::string markdown_section(const Section<Owner>& section) {
  std::string title(section.name);
  title.front() = static_cast<char>(std::toupper(title.front()));
  std::string text =
      fmt::format("\n## {}\n\n{}\n\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n", title, section.help);
  for (const KeySpec<Owner>& key : section.keys) {
    const Syntax& syntax = key.value.syntax;
    const std::string link = syntax.section.empty() ? "" : fmt::format("; see [{0}](#{0})", syntax.section);
    text += fmt::format("| `{}` | {}{} | {} | {} |\n", key.name, syntax.phrase, link,
                        key.required ? "required" : default_of(key, section), meaning_of(key));
  }
  return text;
}

}  // namespace

std::string man_page() {
  std::string text = fmt::format(".\\\" {}\n{}{}.SH KEYS\n", kGeneratedNotice, kManOpening, roff(kNotation));
  for_each_section([&](const auto& section) { text += man_section(section); });
  return text.append(kManClosing);
}

std::string markdown_page() {
  std::string text = fmt::format(
      "<!-- {} -->\n\n# Configuration reference\n\n"
      "This page lists every key of the config file. [Configuration](configuration.md) explains them with "
      "examples.\n\n{}",
      kGeneratedNotice, kNotation);
  for_each_section([&](const auto& section) { text += markdown_section(section); });
  return text;
}

}  // namespace mesagate::config
