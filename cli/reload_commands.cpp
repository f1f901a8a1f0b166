#include "cli/reload_commands.hpp"

#include <fmt/format.h>

#include "cli/control_client.hpp"
#include "cli/options.hpp"

namespace mesagate::client {
namespace {

void add_waiting_command(CLI::App& app, const std::string& name, const std::string& help,
                         std::string (*describe)(const Json&)) {
  CLI::App* command = app.add_subcommand(name, help);
  const auto control = add_control_options(*command);
  add_parsed_option(*command, "--timeout", "TIME", "Wait no longer than this for the result",
                    [=](std::string_view text) {
                      control->timeout = parse_duration(text, std::chrono::milliseconds(10), std::chrono::hours(24));
                    })
      ->default_str(format_duration(control->timeout));
  command->callback([=] {
    const Json answer = ask(*control, {{"command", name}});
    print_answer(*control, answer, fmt::format("{}, config {}", describe(answer), answer.value("config_hash", "")));
  });
}

}  // namespace

void add_reload_commands(CLI::App& app) {
  add_waiting_command(app, "reload", "Have a running daemon read its file again, and wait for the result",
                      [](const Json& /*answer*/) { return std::string("reloaded"); });
  add_waiting_command(app, "upgrade", "Have it hand over to the binary on disk, and wait for the result",
                      [](const Json& answer) { return "upgraded to mesagate " + answer.value("release", ""); });
}

}  // namespace mesagate::client
