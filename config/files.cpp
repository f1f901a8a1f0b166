#include "config/files.hpp"

#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cctype>
#include <climits>
#include <filesystem>
#include <set>

#include "base/descriptor.hpp"

namespace mesagate::config {
namespace {

[[noreturn]] void refuse_file(const std::string& path, std::string_view reason) {
  throw ParseError("cannot read {}: {}", path, reason);
}

void check_kind_and_size(const std::string& path, const struct stat& file, std::size_t limit) {
  if (S_ISDIR(file.st_mode)) refuse_file(path, "it is a folder; name the files in it");
  if (!S_ISREG(file.st_mode)) refuse_file(path, "it is a pipe, a socket or a device, and not a regular file");
  if (static_cast<std::size_t>(file.st_size) > limit)
    refuse_file(path, fmt::format("it is larger than the limit of {}", format_bytes(limit)));
}

// Without O_NONBLOCK, opening a FIFO would wait for a writer.
std::string read_regular_file(const std::string& path, std::size_t limit) {
  const Descriptor descriptor(::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
  struct stat file {};
  if (descriptor.get() < 0 || ::fstat(descriptor.get(), &file) != 0)
    refuse_file(path, std::generic_category().message(errno));
  check_kind_and_size(path, file, limit);
  std::string bytes;
  bytes.reserve(static_cast<std::size_t>(file.st_size));
  std::array<char, 65536> chunk{};
  while (const ssize_t size = ::read(descriptor.get(), chunk.data(), chunk.size())) {
    if (size < 0) refuse_file(path, std::generic_category().message(errno));
    bytes.append(chunk.data(), static_cast<std::size_t>(size));
    if (bytes.size() > limit) refuse_file(path, fmt::format("it has grown beyond {}", format_bytes(limit)));
  }
  return bytes;
}

/// Whether it is what an editor or a package manager leaves beside a file.
bool is_leftover(const std::filesystem::path& path) {
  constexpr std::array<std::string_view, 8> kEndings{"~", "#", ".bak", ".old", ".orig", ".rej", ".swp", ".tmp"};
  const std::string ending = path.extension();
  return ending.starts_with(".dpkg-") || ending.starts_with(".ucf-") || ending.starts_with(".rpm") ||
         std::ranges::any_of(kEndings, [&](std::string_view one) { return path.native().ends_with(one); });
}

std::string with_wildcards_escaped(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    if (std::string_view("*?[\\").find(letter) != std::string_view::npos) escaped += '\\';
    escaped += letter;
  }
  return escaped;
}

/// Puts the last letter in brackets, which means the same. For a plain last name, glob() would not list the folder, and
/// would pass over one that it may not enter.
std::string with_wildcard_at_end(std::string pattern) {
  const bool is_plain = std::isalnum(static_cast<unsigned char>(pattern.back())) != 0;
  return is_plain ? pattern.insert(pattern.size() - 1, "[") + "]" : pattern;
}

/// `folder` is empty, or ends with a slash. A folder that does not exist has no matches, but one that cannot be read is
/// an error: its routes or bans would be missing in silence.
std::vector<std::string> expand_wildcards(const std::string& folder, const std::string& pattern) {
  const auto is_fatal = [](const char* /*path*/, int error) { return error == ENOENT || error == ENOTDIR ? 0 : 1; };
  const std::string whole = with_wildcards_escaped(folder) + with_wildcard_at_end(pattern);
  glob_t matches{};
  const std::unique_ptr<glob_t, void (*)(glob_t*)> owner(&matches, ::globfree);
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only GLOB_TILDE, which is not used, makes it so
  const int result = ::glob(whole.c_str(), GLOB_NOSORT, is_fatal, &matches);
  if (result != 0 && result != GLOB_NOMATCH)
    throw ParseError("cannot list the files of {}{}; check the permissions of its folders", folder, pattern);
  std::vector<std::string> paths;
  for (const std::string_view path : std::span(matches.gl_pathv, matches.gl_pathc)) {
    std::error_code error;
    if (std::filesystem::is_directory(path, error) || (pattern.ends_with('*') && is_leftover(path))) continue;
    paths.emplace_back(path.substr(folder.size()));
  }
  std::sort(paths.begin(), paths.end());
  return paths;
}

/// The same for all paths that lead to one file.
std::string resolved_path(const std::string& path) {
  std::error_code error;
  const std::string resolved = std::filesystem::canonical(path, error);
  return error ? path : resolved;
}

}  // namespace

Files files_beside(const std::string& config_file) {
  const auto find = [config_file, seen = std::set{resolved_path(config_file)}](const std::string& pattern) mutable {
    const std::string folder = pattern.starts_with('/') ? "" : config_file.substr(0, config_file.rfind('/') + 1);
    const bool is_plain = pattern.find_first_of("*?[") == std::string::npos;
    std::vector<std::string> paths;
    for (const std::string& path : is_plain ? std::vector{pattern} : expand_wildcards(folder, pattern)) {
      if (seen.insert(resolved_path(folder + path)).second) paths.push_back(path);
    }
    return paths;
  };
  const auto read = [config_file](const std::string& path, std::size_t limit) {
    return read_regular_file(path_beside(config_file, path), limit);
  };
  return {find, read};
}

std::string path_beside(const std::string& file, const std::string& path) {
  return std::filesystem::path(file).parent_path() / path;
}

std::string path_from_main_file(const Config& config, Position position, std::string_view path) {
  if (position.file == 0) return std::string(path);
  return path_beside(config.included.at(position.file - 1), std::string(path));
}

Problems problems_of(const Config& config) {
  Problems problems(config.file);
  for (const std::string& path : config.included) problems.add_file(path_beside(config.file, path));
  return problems;
}

std::string file_at(const Config& config, Position position) {
  return position.file == 0 ? config.file : path_beside(config.file, config.included.at(position.file - 1));
}

std::string locate(const Config& config, Position position, std::string_view message) {
  return locate(file_at(config, position), position, message);
}

std::string parse_file_path(std::string_view text) {
  const auto is_control = [](unsigned char byte) { return byte < ' '; };
  if (text.empty() || text.size() >= PATH_MAX || std::ranges::any_of(text, is_control))
    throw ParseError("'{}' is not the path of a file", text);
  if (text.find("://") != std::string_view::npos)
    throw ParseError("'{}' is a URL; download it, and give the path of the file", text);
  return std::string(text);
}

}  // namespace mesagate::config
