// The command line of mesagate.
#include <CLI/CLI.hpp>
#include <iostream>

#include "cli/capture_command.hpp"
#include "cli/control_client.hpp"
#include "cli/json_output.hpp"
#include "cli/reading_commands.hpp"
#include "cli/reload_commands.hpp"
#include "cli/traffic_commands.hpp"
#include "config/hash.hpp"
#include "config/load.hpp"
#include "config/print.hpp"
#include "daemon/capabilities.hpp"
#include "daemon/daemon.hpp"
#include "daemon/upgrade/upgrade.hpp"
#include "log/text.hpp"

namespace mesagate {
namespace {

constexpr int kRunFailure = 1;
constexpr int kBadUsage = 2;

struct Arguments {
  std::vector<std::string> all;
  std::string file;
  std::string listen;
  std::string to;
  bool print = false;
  bool hash = false;
  bool identity = false;
  bool json = false;
};

void check_file(const Arguments& arguments) {
  const config::Config config = config::load_file(arguments.file);
  std::vector<std::string> warnings = config::exposed_key_files(config);
  for (const std::string& warning : warnings) std::cerr << "warning: " << printable(warning) << '\n';
  for (const std::string& warning : config.warnings) std::cerr << printable(warnings.emplace_back(warning)) << '\n';
  if (arguments.print) {
    std::cout << config::print(config);
  } else if (arguments.json) {
    client::print_json({{"ok", true}, {"config_hash", config::hash_of(config)}, {"warnings", warnings}});
  } else {
    std::cout << (arguments.hash ? config::hash_of(config) : printable(arguments.file) + ": OK") << '\n';
  }
}

void add_daemon_commands(CLI::App& app, Arguments& arguments) {
  CLI::App* run = app.add_subcommand("run", "Run in the foreground. SIGHUP reloads, SIGUSR2 upgrades, SIGTERM stops");
  CLI::App* forward = app.add_subcommand("forward", "Run one route, with no file");
  CLI::App* check = app.add_subcommand("check", "Validate a config file, opening no socket");
  for (CLI::App* command : {run, check}) {
    command->add_option("-c,--config", arguments.file, "The YAML config file, or - for standard input")
        ->required()
        ->type_name("FILE");
  }
  forward->add_option("LISTEN", arguments.listen, "Where clients send, as in 127.0.0.1:5300 or :5300")->required();
  forward->add_option("TO", arguments.to, "The host that gets their datagrams, as in 192.0.2.1:53")->required();
  CLI::Option* print = check->add_flag("--print", arguments.print, "Write the effective config as JSON");
  check->add_flag("--hash", arguments.hash, "Write the config's hash, as the status has it")->excludes(print);
  check->add_flag("--json", arguments.json, "Write JSON");

  CLI::App* hand_over = app.add_subcommand("check-hand-over")->group("");  // an upgrade runs it on the new binary
  hand_over->add_option("--config", arguments.file);

  run->callback([&] {
    const std::string reloadable = arguments.file == config::kStandardInput ? "" : arguments.file;
    run_daemon({arguments.all, reloadable, [&] { return config::load_file(arguments.file); },
                client::control_from_environment()});
  });
  forward->callback([&] {
    run_daemon({arguments.all, "", [&] { return config::one_route(arguments.listen, arguments.to); },
                client::control_from_environment()});
  });
  hand_over->callback([&] { check_hand_over(arguments.file); });
  check->callback([&] { check_file(arguments); });
}

void print_key(const Arguments& arguments, const std::string& key) {
  if (arguments.json) return client::print_json({{"ok", true}, {"key", key}});
  std::cout << key << '\n';
}

std::string read_public_key() {
  std::array<char, 4096> text{};
  std::cin.read(text.data(), text.size());
  const Key key =
      parse_key({text.data(), static_cast<std::size_t>(std::cin.gcount())}, KeyKind::identity, "standard input");
  return format_key(KeyPair::of(key).public_key);
}

void add_key_commands(CLI::App& app, Arguments& arguments) {
  CLI::App* keygen = app.add_subcommand("keygen", "Print a new key for the gateways of a link to share");
  keygen->add_flag("--identity", arguments.identity, "Print a private key for one gateway instead");
  CLI::App* pubkey = app.add_subcommand("pubkey", "Read a private key on standard input, and print its public key");
  for (CLI::App* command : {keygen, pubkey}) command->add_flag("--json", arguments.json, "Write JSON");
  keygen->callback([&] {
    print_key(arguments, format_key(Key::random(), arguments.identity ? KeyKind::identity : KeyKind::shared));
  });
  pubkey->callback([&] { print_key(arguments, read_public_key()); });
}

void print_errors(const std::vector<std::string>& errors) {
  for (const std::string& line : errors) std::cerr << printable(line) << '\n';
}

int run_command(int argc, char** argv) {
  CLI::App app("mesagate forwards UDP traffic and its replies.", "mesagate");
  app.set_version_flag("--version", "mesagate " MESAGATE_VERSION);
  app.require_subcommand(0, 1);
  app.failure_message([](const CLI::App* /*app*/, const CLI::Error& error) { return usage_error(error.what()); });
  Arguments arguments;
  arguments.all.assign(argv, argv + argc);
  add_daemon_commands(app, arguments);
  client::add_reading_commands(app);
  client::add_reload_commands(app);
  client::add_traffic_commands(app);
  client::add_capture_command(app);
  add_key_commands(app, arguments);
  // Bad usage may stop the parser before it has seen --json, so the arguments themselves are searched.
  const bool wants_json = std::ranges::count(arguments.all, "--json") != 0;
  const auto print_failure = [&](const std::vector<std::string>& errors) {
    // One line fits also among the frames of `top`.
    if (wants_json) client::print_json({{"ok", false}, {"errors", errors}}, client::kOnOneLine);
  };
  const auto fail = [&](int status, const std::vector<std::string>& errors) {
    print_errors(errors);
    print_failure(errors);
    return status;
  };
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (app.exit(error) == 0) return 0;
    print_failure({error.what()});
    return kBadUsage;
  } catch (const client::Refusal& refusal) {
    print_errors(refusal.answer().value("errors", std::vector<std::string>()));
    if (wants_json) client::print_json(refusal.answer());
    return kRunFailure;
  } catch (const config::Error& error) {
    return fail(kBadUsage, error.lines());
  } catch (const ParseError& error) {
    return fail(kBadUsage, {error.what()});
  } catch (const std::exception& error) {
    return fail(kRunFailure, {error.what()});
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
  mesagate::use_permitted_capabilities();
  try {
    return mesagate::run_command(argc, argv);
  } catch (const std::exception& error) {
    std::cerr << mesagate::printable(error.what()) << '\n';
    return mesagate::kRunFailure;
  }
}
