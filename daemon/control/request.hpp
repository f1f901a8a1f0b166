// The requests and answers of the control socket, each of which is one line of JSON. docs/control.md describes them.
// There are no sockets here, so that the fuzzer reaches all of it.
#pragma once

#include <nlohmann/json.hpp>

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/descriptor.hpp"

namespace mesagate::control {

using Json = nlohmann::json;

inline constexpr int kVersion = 1;
/// This includes the newline.
inline constexpr std::size_t kMaxRequestBytes = 4096;

/// All its functions throw ParseError, with a reason that is meant for the client.
class Request {
 public:
  explicit Request(std::string_view line);

  [[nodiscard]] const std::string& command() const { return command_; }
  /// All fields but `version` and `command`. None is null, a list or a map.
  [[nodiscard]] const Json& json() const { return fields_; }
  void refuse_fields_but(const std::vector<std::string_view>& known) const;

  [[nodiscard]] std::string text(const std::string& name) const;
  [[nodiscard]] std::optional<std::string> optional_text(const std::string& name) const;
  [[nodiscard]] std::optional<std::uint64_t> optional_number(const std::string& name) const;
  /// An absent flag is false.
  [[nodiscard]] bool flag(const std::string& name) const;

  /// A command that sets this keeps the connection, for a stream that follows its answer. The main thread calls it
  /// once the answer is sent, with a socket that does not block. It is dropped uncalled if the client has gone.
  std::function<void(Descriptor)> stream;

 private:
  std::string command_;
  Json fields_;
};

Json failure(const std::vector<std::string>& errors);

/// The line that is sent. It says `"ok": true` unless the fields say otherwise.
std::string answer_line(Json fields);

}  // namespace mesagate::control
