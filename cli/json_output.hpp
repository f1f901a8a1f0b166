// What the commands write with --json, on success and on failure.
#pragma once

#include <nlohmann/json.hpp>

#include <iostream>
#include <stdexcept>

namespace mesagate::client {

using Json = nlohmann::json;

inline constexpr int kOnOneLine = -1;

/// The text is ASCII, whatever bytes the strings hold.
inline std::string json_text(const Json& json, int indent) {
  return json.dump(indent, ' ', true, Json::error_handler_t::replace);
}

inline void print_json(const Json& json, int indent = 2) { std::cout << json_text(json, indent) << '\n'; }

/// An answer that says that the command has failed, and has `errors`. main() prints it, and exits with status 1.
class Refusal : public std::runtime_error {
 public:
  explicit Refusal(const Json& refusing) : std::runtime_error(json_text(refusing, kOnOneLine)) {}
  [[nodiscard]] Json answer() const { return Json::parse(what()); }
};

}  // namespace mesagate::client
