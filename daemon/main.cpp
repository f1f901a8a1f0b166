// The command line of mesagate.
#include <CLI/CLI.hpp>
#include <iostream>

#include "config/load.hpp"
#include "config/print.hpp"
#include "daemon/daemon.hpp"
#include "log/text.hpp"

namespace mesagate {
namespace {

constexpr int kRunFailure = 1;
constexpr int kBadUsage = 2;

struct Arguments {
  std::string file;
  std::string listen;
  std::string to;
  bool print = false;
};

void add_daemon_commands(CLI::App& app, Arguments& arguments) {
  CLI::App* run = app.add_subcommand("run", "Run in the foreground. SIGHUP reloads the file; SIGTERM and SIGINT stop");
  CLI::App* forward = app.add_subcommand("forward", "Run one route, with no file");
  CLI::App* check = app.add_subcommand("check", "Validate a config file, opening no socket");
  for (CLI::App* command : {run, check}) {
    command->add_option("-c,--config", arguments.file, "The YAML config file")->required()->type_name("FILE");
  }
  forward->add_option("LISTEN", arguments.listen, "Where clients send, as in 127.0.0.1:5353 or :5353")->required();
  forward->add_option("TO", arguments.to, "The host that gets their datagrams, as in 192.0.2.1:53")->required();
  check->add_flag("--print", arguments.print, "Write the effective config as JSON");

  run->callback([&] {
    hold_signals();
    run_daemon(config::load_file(arguments.file), true);
  });
  forward->callback([&] {
    hold_signals();
    run_daemon(config::one_route(arguments.listen, arguments.to), false);
  });
  check->callback([&] {
    const config::Config config = config::load_file(arguments.file);
    std::cout << (arguments.print ? config::print(config) : printable(arguments.file) + ": OK\n");
  });
}

int run_command(int argc, char** argv) {
  CLI::App app("mesagate forwards UDP traffic and its replies.", "mesagate");
  app.set_version_flag("--version", "mesagate " MESAGATE_VERSION);
  app.require_subcommand(0, 1);
  Arguments arguments;
  add_daemon_commands(app, arguments);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kBadUsage;
  }
  if (app.get_subcommands().empty()) {
    std::cerr << app.help();
    return kBadUsage;
  }
  if (!std::cout.flush()) throw std::runtime_error("cannot write to standard output");
  return 0;
}

}  // namespace
}  // namespace mesagate

int main(int argc, char** argv) {
  try {
    return mesagate::run_command(argc, argv);
  } catch (const mesagate::config::Error& error) {
    for (const std::string& line : error.lines()) std::cerr << line << '\n';
    return mesagate::kBadUsage;
  } catch (const std::exception& error) {
    std::cerr << mesagate::printable(error.what()) << '\n';
    return mesagate::kRunFailure;
  }
}
