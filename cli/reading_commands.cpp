#include "cli/reading_commands.hpp"

#include "base/unix_address.hpp"
#include "cli/commands.hpp"
#include "cli/control_client.hpp"
#include "cli/explain.hpp"
#include "cli/options.hpp"

namespace mesagate::client {
namespace {

constexpr const char* kUsualAdmin = "127.0.0.1:9180";

struct ReadingArguments {
  Query query{.admin = {.address = single_port(parse_host_ports(kUsualAdmin)), .fallback = default_control_path()}};
  std::size_t limit = 1000;
  std::optional<ClientFilter> clients;
  Duration interval = std::chrono::seconds(1);
  std::size_t frames = 0;
  std::string network;
  ExplainRequest explain;
};

using SharedArguments = std::shared_ptr<ReadingArguments>;

CLI::App& add_reading_command(CLI::App& app, const SharedArguments& given, const char* name, const char* help) {
  const auto read_admin = [given](std::string_view text) {
    given->query.admin = {.address = single_port(parse_host_ports(text))};
  };
  CLI::App& command = *app.add_subcommand(name, help);
  add_parsed_option(command, "--admin", "ADDR", "The daemon's admin endpoint", read_admin)->default_str(kUsualAdmin);
  add_parsed_option(
      command, "--control", "PATH", "Ask through this control socket instead",
      [given](const std::string& path) {
        static_cast<void>(UnixAddress(path));  // an empty path would lead to the admin endpoint, of any daemon
        given->query.admin.control = path;
      })
      ->excludes("--admin");
  command.add_flag("--json", given->query.json, "Write JSON");
  return command;
}

void add_sessions_command(CLI::App& app, const SharedArguments& given) {
  CLI::App& command = add_reading_command(app, given, "sessions", "List its sessions");
  command.add_option("--limit", given->limit, "List no more than this many")
      ->check(CLI::Range(0, 100'000))
      ->capture_default_str();
  add_parsed_option(command, "--client", "PREFIX", "List only this prefix, address or ADDR:PORT",
                    [given](std::string_view text) { given->clients = ClientFilter::parse(text); });
  command.callback([given] { show_sessions(given->query, given->limit, given->clients); });
}

void add_top_command(CLI::App& app, const SharedArguments& given) {
  CLI::App& command = add_reading_command(app, given, "top", "Watch its rates, drops and health live");
  add_parsed_option(command, "--interval", "TIME", "The time between frames", [given](std::string_view text) {
    given->interval = parse_duration(text, std::chrono::milliseconds(10), std::chrono::hours(1));
  })->default_str(format_duration(given->interval));
  command.add_option("--count", given->frames, "End after this many frames; off a terminal the default is 1")
      ->check(CLI::Range(1, 1'000'000'000));
  command.callback([given] { show_top(given->query, given->interval, given->frames); });
}

void add_trace_command(CLI::App& app, const SharedArguments& given) {
  CLI::App& command =
      add_reading_command(app, given, "trace", "Show the gateways on the way to a network, with round-trip times");
  command.add_option("NETWORK", given->network, "A network's name, or a gateway's")->required();
  command.callback([given] { show_trace(given->query, given->network); });
}

void add_explain_command(CLI::App& app, const SharedArguments& given) {
  CLI::App& command =
      add_reading_command(app, given, "explain", "Say where a client's traffic would go, or why it would be dropped");
  ExplainRequest& request = given->explain;
  command.add_option("CLIENT", request.client, "Its address, with or without a port")->required();
  command.add_option("LISTENER", request.listener, "An interface's name, or where the client sends, as in :53")
      ->required();
  command.add_option("--server-name", request.server_name, "The server that a QUIC client asks for")->type_name("NAME");
  command.add_option("-c,--config", request.file, "Answer from this config file, with no daemon")
      ->type_name("FILE")
      ->excludes("--admin", "--control");
  command.callback([given] { show_explanation(given->query, given->explain); });
}

}  // namespace

void add_reading_commands(CLI::App& app) {
  const auto given = std::make_shared<ReadingArguments>();
  add_reading_command(app, given, "status", "Show a running daemon's counts, hosts and links").callback([given] {
    show_status(given->query);
  });
  add_reading_command(app, given, "routes", "Show which networks it can reach, how, and why not the others")
      .callback([given] { show_routes(given->query); });
  add_sessions_command(app, given);
  add_top_command(app, given);
  add_trace_command(app, given);
  add_explain_command(app, given);
}

}  // namespace mesagate::client
