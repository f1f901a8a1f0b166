// Any bytes are either refused with a reason, or a flat request of version 1. Either way the answer is one line of
// JSON.
#include "base/parse.hpp"
#include "daemon/control/request.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

control::Json read_control_fields(std::string_view line) try {
  const control::Request request(line);
  ensure(control::Json::parse(line).at("version") == control::kVersion, "no other version passes");
  for (const control::Json& value : request.json()) ensure(value.is_primitive() && !value.is_null(), "it is flat");
  request.refuse_fields_but({"for", "limit", "dropped"});
  ensure(request.json().size() <= 3, "no unknown field passes");
  return {{"command", request.command()},
          {"for", request.optional_text("for").value_or("")},
          {"limit", request.optional_number("limit").value_or(0)},
          {"dropped", request.flag("dropped")}};
} catch (const ParseError& error) {
  return control::failure({error.what()});
}

void run_control_request(Bytes input) {
  const std::string answer = control::answer_line(read_control_fields(text_of(input)));
  ensure(answer.find('\n') == answer.size() - 1, "the answer is one line");
  ensure(control::Json::parse(answer).at("ok").is_boolean(), "the answer says whether the command has worked");
}

std::vector<Blob> control_request_seeds() {
  std::vector<Blob> seeds;
  for (const std::string_view text :
       {R"({"version":1,"command":"reload"})", R"({"version":1,"command":"\u00e9\n","for":"1h","limit":7,"x":null})",
        R"({"version":1,"command":"capture","dropped":true,"limit":-1e400})", R"({"version":2,"command":[{}]})"}) {
    seeds.emplace_back(text.begin(), text.end());
  }
  return seeds;
}

}  // namespace

Target control_request_target() { return {"control-request", run_control_request, control_request_seeds}; }

}  // namespace mesagate::fuzz
