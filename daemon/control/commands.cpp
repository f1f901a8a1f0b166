#include "daemon/control/commands.hpp"

#include <algorithm>

#include "base/parse.hpp"
#include "daemon/control/capture_command.hpp"
#include "daemon/control/client_commands.hpp"
#include "daemon/control/drain_commands.hpp"

namespace mesagate::control {
namespace {

struct Command {
  std::string_view name;
  /// A request with any other field is refused before the command runs.
  std::vector<std::string_view> fields;
  Json (*run)(Gateway&, Request&) = nullptr;
};

Json tell_version(Gateway& /*gateway*/, Request& /*request*/) { return {{"release", MESAGATE_VERSION}}; }

const std::vector<Command>& all_commands() {
  static const std::vector<Command> commands{
      {"capture", {"client", "dropped", "count", "snap_length"}, begin_capture},
      {"version", {}, tell_version},
      {"ban", {"prefix", "for"}, ban_clients},
      {"unban", {"prefix"}, unban_clients},
      {"bans", {"after"}, list_bans},
      {"close", {"client"}, close_clients},
      {"drain", {"network", "host"}, drain_hosts},
      {"undrain", {"network", "host"}, undrain_hosts},
      {"drain-state", {"network", "host"}, tell_drain_state},
  };
  return commands;
}

}  // namespace

Json run_command(Gateway& gateway, Request& request) {
  const auto command = std::ranges::find(all_commands(), request.command(), &Command::name);
  if (command == all_commands().end())
    throw ParseError("mesagate {} has no command '{}'", MESAGATE_VERSION, request.command());
  request.refuse_fields_but(command->fields);
  return command->run(gateway, request);
}

}  // namespace mesagate::control
