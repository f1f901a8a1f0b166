// Any text is either refused, or a list of sound queries that reads the same with Windows' line ends.
#include "generator/dns/query_list.hpp"

#include <sstream>

#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

std::optional<std::vector<Blob>> queries_in(const std::string& text) {
  std::istringstream list(text);
  try {
    return generator::read_query_list(list);
  } catch (const ParseError&) {
    return std::nullopt;
  }
}

void run_query_list(Bytes input) {
  const std::string text(text_of(input));
  const auto queries = queries_in(text);
  if (!queries) return;
  ensure(!queries->empty(), "a list has something to send");
  for (const Blob& query : *queries) {
    const auto read = dns::read_query(query);
    ensure(read && dns::kHeaderBytes + read->question.size() == query.size(), "a line gives one question and no more");
  }
  std::string for_windows;
  for (const char letter : text) for_windows += letter == '\n' ? std::string("\r\n") : std::string(1, letter);
  const bool may_grow_too_long = text.size() > 4000;
  ensure(may_grow_too_long || queries_in(for_windows) == queries, "line ends change nothing");
}

std::vector<Blob> query_list_seeds() {
  std::vector<Blob> seeds;
  for (const std::string_view text : {"example.net A\n; comment\n\n.\tns # comment", "\xef\xbb\xbfx. TYPE65\r\n",
                                      R"(a\.b\032c\ d\;.test ANY;comment)"}) {
    seeds.emplace_back(text.begin(), text.end());
  }
  return seeds;
}

}  // namespace

Target query_list_target() { return {"query-list", run_query_list, query_list_seeds}; }

}  // namespace mesagate::fuzz
