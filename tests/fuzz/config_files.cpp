// The files that a config names. A list is refused with line numbers or survives a hand-over, and so do included files.
#include "config/prefix_list.hpp"
#include "config/print.hpp"
#include "daemon/upgrade/stored_lists.hpp"
#include "log/text.hpp"
#include "tests/config/memory_files.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

std::vector<Blob> blobs_of_texts(std::initializer_list<std::string_view> texts) {
  std::vector<Blob> blobs;
  for (const std::string_view text : texts) blobs.emplace_back(text.begin(), text.end());
  return blobs;
}

void run_stored_lists(Bytes input) {
  config::SourceLists lists;
  try {
    lists = decode_lists(input);
  } catch (const std::runtime_error&) {
    return;
  }
  ensure(decode_lists(encode_lists(lists)).size() == lists.size(), "lists that were read can be passed on");
}

void run_source_file(Bytes input) {
  run_stored_lists(input);
  const config::PrefixList list = config::parse_prefix_list(text_of(input));
  ensure(list.errors.size() <= config::PrefixList::kMaxErrors + 1, "the errors are few");
  for (const auto& [position, message] : list.errors)
    ensure(position.line > 0 && message.size() < 200, "an error is short, and has a line");
  const auto prefixes = std::make_shared<const PrefixSet>(list.prefixes);
  ensure(*decode_lists(encode_lists({{"list", prefixes}})).at("list") == *prefixes, "a list survives a hand-over");
  if (const auto ip = Ip::parse(text_of(input)); ip && list.errors.empty())
    ensure(prefixes->longest_match(*ip).has_value(), "a bare address matches itself");
}

std::vector<Blob> source_file_seeds() {
  std::vector<Blob> seeds = blobs_of_texts({"; DROP\n192.0.2.0/24 ; SBL1\n192.0.2.7/24\n", "192.0.2.1",
                                            "\xef\xbb\xbf# a\r\n2001:db8::/32\r\n\t::ffff:192.0.2.0/120\r\n::/0"});
  seeds.push_back(encode_lists({{"a", std::make_shared<const PrefixSet>(config::parse_prefix_list("::1").prefixes)}}));
  return seeds;
}

/// A zero byte ends each file. The first is the main one, and the others are d/1, d/2 and so on.
void run_include(Bytes input) {
  test::MemoryFiles files;
  std::string* file = &files["f"];
  for (const char letter : text_of(input)) {
    if (letter != '\0') file->push_back(letter);
    if (letter == '\0') file = &files["d/" + std::to_string(files.size())];
  }
  config::Config loaded;
  try {
    loaded = test::load_files(files);
  } catch (const config::Error& error) {
    const std::string& first = error.lines().front();
    ensure(files.contains(first.substr(0, first.find(':'))), "a refusal names one of the files");
    for (const std::string& line : error.lines()) ensure(is_plain_text(line), "a message is one printable line");
    return;
  }
  const config::KeySource any_key = [](const std::string& /*path*/, KeyKind /*kind*/) { return Key{}; };
  config::Config again = config::load_printed(config::print_exactly(loaded), "f", any_key);
  config::set_source_lists(again, config::source_lists_of(loaded));
  ensure(again == loaded, "the files, printed as one, read back the same");
}

std::vector<Blob> include_seeds() {
  using namespace std::string_view_literals;
  return blobs_of_texts(
      {"include: d/*\0routes: {from: i, to: n}\0interfaces: {i: {listen: ':1'}}\nnetworks: {n: {hosts: h:1}}"sv,
       "include: [d/1, e/*]\nroutes: [{from: ':1', to: h:1}]\0routes: {from: ':1', source_file: '2', deny: true}\0::1"sv,
       "include: '${D}/?'\0version: 2\ninterfaces: {l: {type: line, listen: ':1', key_file: k}}\0# empty"sv});
}

}  // namespace

Target source_file_target() { return {"source-file", run_source_file, source_file_seeds}; }
Target include_target() { return {"include", run_include, include_seeds}; }

}  // namespace mesagate::fuzz
