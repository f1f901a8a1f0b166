#include "daemon/control/request.hpp"

#include <algorithm>

#include "base/parse.hpp"

namespace mesagate::control {
namespace {

Json read_flat_object(std::string_view line) {
  const auto refuse_nesting = [](int depth, Json::parse_event_t event, const Json& /*value*/) {
    if (depth > 0 && (event == Json::parse_event_t::object_start || event == Json::parse_event_t::array_start))
      throw ParseError("a request holds no lists or maps");
    return true;
  };
  // The JSON library takes a zero byte for the end of the text.
  Json object = line.find('\0') == std::string_view::npos ? Json::parse(line, refuse_nesting, false) : Json();
  if (!object.is_object()) throw ParseError("a request is a JSON object on one line");
  for (auto field = object.begin(); field != object.end();) field = field->is_null() ? object.erase(field) : ++field;
  return object;
}

}  // namespace

Request::Request(std::string_view line) : fields_(read_flat_object(line)) {
  if (optional_number("version") != std::uint64_t{kVersion})
    throw ParseError("'version' must be {}, which is the version of the protocol that this daemon speaks", kVersion);
  command_ = text("command");
  fields_.erase("version");
  fields_.erase("command");
}

void Request::refuse_fields_but(const std::vector<std::string_view>& known) const {
  for (const auto& field : fields_.items()) {
    if (std::find(known.begin(), known.end(), field.key()) == known.end())
      throw ParseError("'{}' takes no field '{}'", command_, field.key());
  }
}

std::string Request::text(const std::string& name) const {
  std::optional<std::string> value = optional_text(name);
  if (!value) throw ParseError("the request lacks '{}'", name);
  return std::move(*value);
}

std::optional<std::string> Request::optional_text(const std::string& name) const {
  if (!fields_.contains(name)) return std::nullopt;
  if (!fields_.at(name).is_string()) throw ParseError("'{}' must be a string", name);
  return fields_.at(name).get<std::string>();
}

std::optional<std::uint64_t> Request::optional_number(const std::string& name) const {
  if (!fields_.contains(name)) return std::nullopt;
  if (!fields_.at(name).is_number_unsigned()) throw ParseError("'{}' must be a whole number from 0 up", name);
  return fields_.at(name).get<std::uint64_t>();
}

bool Request::flag(const std::string& name) const {
  if (!fields_.contains(name)) return false;
  if (!fields_.at(name).is_boolean()) throw ParseError("'{}' must be true or false", name);
  return fields_.at(name).get<bool>();
}

Json failure(const std::vector<std::string>& errors) { return {{"ok", false}, {"errors", errors}}; }

std::string answer_line(Json fields) {
  if (!fields.contains("ok")) fields["ok"] = true;
  return fields.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace mesagate::control
