// The command line of mesagate.
#include <CLI/CLI.hpp>
#include <iostream>

#include "cli/capture_command.hpp"
#include "cli/commands.hpp"
#include "cli/control_client.hpp"
#include "cli/explain.hpp"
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

  std::string admin = "127.0.0.1:9180";
  std::string control;
  bool json = false;
  std::string network;
  std::size_t limit = 1000;
  std::optional<std::string> clients;
  client::ExplainRequest explain;
  std::string interval = "1s";
  std::size_t count = 0;
};

/// Names the option in what `parse` throws.
template <class Parse>
auto read_option(const char* name, Parse parse) try {
  return parse();
} catch (const ParseError& error) {
  throw CLI::ValidationError(name, error.what());
}

void write_json(const client::Json& json) {
  std::cout << json.dump(2, ' ', true, client::Json::error_handler_t::replace) << '\n';
}

void check_file(const Arguments& arguments) {
  const config::Config config = config::load_file(arguments.file);
  std::vector<std::string> warnings = config::exposed_key_files(config);
  for (const std::string& warning : warnings) std::cerr << "warning: " << printable(warning) << '\n';
  for (const std::string& warning : config.warnings) std::cerr << printable(warnings.emplace_back(warning)) << '\n';
  if (arguments.print) {
    std::cout << config::print(config);
  } else if (arguments.json) {
    write_json({{"ok", true}, {"config_hash", config::hash_of(config)}, {"warnings", warnings}});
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
  if (arguments.json) return write_json({{"ok", true}, {"key", key}});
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

void add_explain_options(CLI::App& command, client::ExplainRequest& request) {
  command.add_option("CLIENT", request.client, "Its address, with or without a port")->required();
  command.add_option("LISTENER", request.listener, "An interface's name, or where the client sends, as in :53")
      ->required();
  command.add_option("--server-name", request.server_name, "The server that a QUIC client asks for")->type_name("NAME");
  command.add_option("-c,--config", request.file, "Answer from this config file, with no daemon")
      ->type_name("FILE")
      ->excludes("--admin", "--control");
}

void add_client_commands(CLI::App& app, Arguments& arguments) {
  CLI::App* status = app.add_subcommand("status", "Show a running daemon's counts, hosts and links");
  CLI::App* routes = app.add_subcommand("routes", "Show which networks it can reach, how, and why not the others");
  CLI::App* sessions = app.add_subcommand("sessions", "List its sessions");
  CLI::App* top = app.add_subcommand("top", "Watch its rates, drops and health live");
  CLI::App* trace = app.add_subcommand("trace", "Show the gateways on the way to a network, with round-trip times");
  CLI::App* explain =
      app.add_subcommand("explain", "Say where a client's traffic would go, or why it would be dropped");
  for (CLI::App* command : {status, routes, sessions, top, trace, explain}) {
    command->add_option("--admin", arguments.admin, "The daemon's admin endpoint")
        ->type_name("ADDR")
        ->capture_default_str();
    command->add_option("--control", arguments.control, "Ask through this control socket instead")
        ->type_name("PATH")
        ->excludes("--admin");
    command->add_flag("--json", arguments.json, "Write JSON");
  }
  sessions->add_option("--limit", arguments.limit, "List no more than this many")
      ->check(CLI::Range(0, 100'000))
      ->capture_default_str();
  sessions->add_option("--client", arguments.clients, "List only this prefix, address or ADDR:PORT")
      ->type_name("PREFIX");
  add_explain_options(*explain, arguments.explain);
  top->add_option("--interval", arguments.interval, "The time between frames")
      ->type_name("TIME")
      ->capture_default_str();
  top->add_option("--count", arguments.count, "End after this many frames; off a terminal the default is 1")
      ->check(CLI::Range(1, 1'000'000'000));
  trace->add_option("NETWORK", arguments.network, "A network's name, or a gateway's")->required();

  const auto query = [&] {
    return client::Query{
        {read_option("--admin", [&] { return single_port(parse_host_ports(arguments.admin)); }), arguments.control},
        arguments.json};
  };
  status->callback([=] { client::show_status(query()); });
  routes->callback([=] { client::show_routes(query()); });
  sessions->callback([=, &arguments] {
    std::optional<ClientFilter> clients;
    if (arguments.clients) clients = read_option("--client", [&] { return ClientFilter::parse(*arguments.clients); });
    client::show_sessions(query(), arguments.limit, clients);
  });
  explain->callback([=, &arguments] { client::show_explanation(query(), arguments.explain); });
  trace->callback([=, &arguments] { client::show_trace(query(), arguments.network); });
  top->callback([=, &arguments] {
    using namespace std::chrono_literals;
    client::show_top(query(), read_option("--interval", [&] { return parse_duration(arguments.interval, 10ms, 1h); }),
                     arguments.count);
  });
}

// A command that reads from the admin endpoint writes its page or nothing.
bool writes_failures_as_json(const CLI::App& app, const Arguments& arguments) {
  const auto given = app.get_subcommands();
  return !given.empty() && given.front()->get_option_no_throw("--admin") == nullptr &&
         std::ranges::count(arguments.all, "--json") != 0;
}

int run_command(int argc, char** argv) {
  CLI::App app("mesagate forwards UDP traffic and its replies.", "mesagate");
  app.set_version_flag("--version", "mesagate " MESAGATE_VERSION);
  app.require_subcommand(0, 1);
  app.failure_message([](const CLI::App* /*app*/, const CLI::Error& error) { return usage_error(error.what()); });
  Arguments arguments;
  arguments.all.assign(argv, argv + argc);
  add_daemon_commands(app, arguments);
  add_client_commands(app, arguments);
  client::add_reload_commands(app);
  client::add_traffic_commands(app);
  client::add_capture_command(app);
  add_key_commands(app, arguments);
  const auto fail = [&](int status, const std::vector<std::string>& errors, client::Json answer = {}) {
    for (const std::string& line : errors) std::cerr << printable(line) << '\n';
    if (answer.is_null()) answer = {{"ok", false}, {"errors", errors}};
    if (writes_failures_as_json(app, arguments)) write_json(answer);
    return status;
  };
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : fail(kBadUsage, {}, {{"ok", false}, {"errors", {error.what()}}});
  } catch (const client::Refusal& refusal) {
    return fail(kRunFailure, refusal.answer().value("errors", std::vector<std::string>()), refusal.answer());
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
