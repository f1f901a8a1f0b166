#include "config/yaml/variables.hpp"

#include <cstdlib>

#include "base/parse.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxExpandedBytes = 4096;

bool is_variable_name(std::string_view name) {
  return !name.empty() && (name.front() < '0' || name.front() > '9') &&
         lower_case(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") == std::string::npos;
}

/// Takes what stands between the braces.
std::string value_of_variable(std::string_view inner, const Environment& environment) {
  const std::size_t mark = inner.find(":-");
  const std::string name(inner.substr(0, mark));
  if (!is_variable_name(name) || has_variable(inner))
    throw ParseError("'${{{}}}' is neither ${{NAME}} nor ${{NAME:-default}}; write $${{ for a plain ${{", inner);
  const std::optional<std::string> value = environment(name);
  if (mark != std::string_view::npos && value.value_or("").empty()) return std::string(inner.substr(mark + 2));
  if (value) return *value;
  throw ParseError("the environment variable {0} is not set; set it, or write ${{{0}:-default}}", name);
}

}  // namespace

std::optional<std::string> process_environment(const std::string& name) {
  const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): no thread changes the environment
  return value != nullptr ? std::optional<std::string>(value) : std::nullopt;
}

std::string expand_variables(std::string_view text, const Environment& environment) {
  std::string result;
  for (std::size_t start = text.find("${"); start != std::string_view::npos; start = text.find("${")) {
    if (start > 0 && text[start - 1] == '$') {
      result.append(text.substr(0, start)).append("{");
      text.remove_prefix(start + 2);
      continue;
    }
    const std::size_t end = text.find('}', start);
    if (end == std::string_view::npos) throw ParseError("'{}' lacks its closing brace", text.substr(start));
    result.append(text.substr(0, start))
        .append(value_of_variable(text.substr(start + 2, end - start - 2), environment));
    if (result.size() > kMaxExpandedBytes)
      throw ParseError("with its variables, this value has more than {} bytes", kMaxExpandedBytes);
    text.remove_prefix(end + 1);
  }
  return result.append(text);
}

}  // namespace mesagate::config
