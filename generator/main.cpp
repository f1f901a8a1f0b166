// The command line of mesagate-gen.
#include <CLI/CLI.hpp>
#include <charconv>
#include <fstream>
#include <iostream>

#include "generator/commands.hpp"
#include "generator/dns/query_list.hpp"
#include "log/text.hpp"

namespace mesagate::generator {
namespace {

using namespace std::chrono_literals;

constexpr int kRunFailure = 1;
constexpr int kBadUsage = 2;

/// As with other load tools, a bare number means seconds.
Duration parse_time(const std::string& text) {
  return parse_duration(text.find_first_not_of("0123456789.") == std::string::npos ? text + "s" : text, 1us, 30 * 24h);
}

double parse_percent(std::string_view text) {
  if (text.ends_with('%')) text.remove_suffix(1);
  double percent = -1;
  if (std::from_chars(text.begin(), text.end(), percent).ptr != text.end() || !(percent >= 0 && percent <= 100)) {
    throw ParseError("give a percentage from 0 to 100, such as 0.1%");
  }
  return percent;
}

Address parse_listen_address(const std::string& text) { return single_port(parse_listen(text)).address(); }

Ip parse_ip(const std::string& text) {
  if (const auto ip = Ip::parse(text)) return *ip;
  throw ParseError("'" + text + "' is not an IP address");
}

Pacing parse_pacing(const std::string& text) {
  if (lower_case(text) == "constant") return Pacing::constant;
  if (lower_case(text) == "poisson") return Pacing::poisson;
  throw ParseError("choose constant or poisson");
}

std::vector<Blob> read_payload(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::string bytes(TestPayload::kMaxBytes + 1, '\0');
  file.read(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  if (!file.eof()) throw ParseError("'" + path + "' is not a readable file of at most 65507 bytes");
  return {Blob(bytes.begin(), bytes.begin() + file.gcount())};
}

std::vector<Blob> read_queries(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw ParseError("cannot open '{}': {}", path, std::generic_category().message(errno));
  try {
    return read_query_list(file);
  } catch (const ParseError& error) {
    throw ParseError("{}: {}", path, error.what());
  }
}

std::string parse_text(const std::string& text) {
  if (text.empty()) throw ParseError("it must not be empty");
  return text;
}

std::string parse_hex(std::string text) {
  std::erase_if(text, [](char letter) { return letter == ' ' || letter == ':'; });
  if (const auto bytes = decode_hex(parse_text(text))) return *bytes;
  throw ParseError("give pairs of hexadecimal digits, such as c0000235");
}

double parse_speed(std::string_view text) {
  if (text.ends_with('x')) text.remove_suffix(1);
  double speed = 0;
  if (std::from_chars(text.begin(), text.end(), speed).ptr != text.end() || !(speed >= 0.001 && speed <= 1e6))
    throw ParseError("give a factor from 0.001 to 1000000, such as 0.5 or 10");
  return speed;
}

template <class Integer>
auto whole(Integer least, Integer most) {
  return [=](const std::string& text) { return static_cast<Integer>(parse_integer(text, least, most)); };
}

/// Adds an option whose text `parse` turns into `into`.
template <class Value, class Parser>
CLI::Option* add(CLI::App& command, const std::string& name, const std::string& type, Value& into, Parser parse,
                 const std::string& help) {
  const std::function<void(const std::string&)> read = [name, &into, parse](const std::string& text) {
    try {
      into = parse(text);
    } catch (const ParseError& error) {
      throw CLI::ValidationError(name, printable(error.what()));
    }
  };
  return command.add_option_function(name, read, help)->type_name(type);
}

void add_verdict_options(CLI::App& command, Options& options) {
  add(command, "--max-loss", "PERCENT", options.max_loss, parse_percent,
      "Fail if more than this is lost, corrupted or wrong");
  add(
      command, "--max-p99", "TIME", options.max_p99,
      [](const std::string& text) { return parse_duration(text, 1us, 1h); },
      "Fail if the 99th percentile of latency is above this");
}

/// The options for real requests, and for what their replies must be.
void add_request_options(CLI::App& command, Load& load) {
  const auto expect = [&load](auto parse) {
    return [&load, parse](const std::string& text) {
      auto all = load.expected;
      all.push_back(parse(text));
      return all;
    };
  };
  add(command, "--payload", "FILE", load.payloads, read_payload, "Send this file in each datagram")
      ->excludes("--size", "--sink");
  add(command, "--dns", "FILE", load.payloads, read_queries, "Send the DNS queries of a list with lines of NAME TYPE")
      ->excludes("--size", "--sink", "--train", "--payload");
  add(command, "--dns-random", "ZONE", load.random_zone, parse_random_zone,
      "Send DNS queries for random names in this zone")
      ->excludes("--size", "--sink", "--train", "--payload", "--dns");
  add(command, "--pcap", "FILE", load.replay.file, parse_text,
      "Send the UDP payloads of a pcap or pcapng file to TARGET")
      ->excludes("--size", "--sink", "--train", "--payload", "--dns", "--dns-random", "--flows");
  add(command, "--filter", "EXPR", load.replay.filter, parse_text,
      "Which captured packets to send, as for tcpdump (those of the side that spoke first)")
      ->needs("--pcap");
  command.add_flag("--as-dns", load.dns, "The --payload or --pcap holds DNS queries: match and count their answers")
      ->excludes("--dns", "--dns-random");
  add(command, "--rcodes", "LIST", load.rcodes, parse_rcodes, "The rcodes of a right DNS answer (NOERROR,NXDOMAIN)");
  add(command, "--expect", "TEXT", load.expected, expect(parse_text), "A right reply contains this text");
  add(command, "--expect-hex", "HEX", load.expected, expect(parse_hex), "A right reply contains these bytes");
}

/// Checks what CLI11 cannot: that an option has one of several others beside it.
void finish_request_options(const CLI::App& command, Load& load) {
  if (load.dns && !load.has_requests()) throw ParseError("--as-dns needs --payload or --pcap");
  load.dns = load.dns || command.count("--dns") != 0 || load.random_zone;
  if (command.count("--rcodes") != 0 && !load.dns) throw ParseError("--rcodes needs --dns, --dns-random or --as-dns");
  if (!load.expected.empty() && !load.has_requests())
    throw ParseError("--expect and --expect-hex need --payload, --dns, --dns-random or --pcap");
}

void choose_pace(const CLI::App& send, Load& load) {
  if (send.count("--rate") != 0 || load.window != 0) return;
  if (!load.replay.file) {
    load.rate = 1000;
    return;
  }
  for (const char* option : {"--loop", "--pacing", "--burst"}) {
    if (send.count(option) != 0) throw ParseError("with --pcap, {} needs --rate or --window", option);
  }
  load.replay.speed = load.replay.speed.value_or(1);
}

void add_load_options(CLI::App& command, Options& options) {
  Load& load = options.load;
  command.add_option("TARGET", options.target, "HOST:PORT, or [IPv6]:PORT")->required();
  add(command, "--duration", "TIME", load.duration, parse_time, "How long to send (5s; a capture, to its end)");
  add(command, "--size", "SIZES", load.sizes, Sizes::parse,
      "Payload bytes, 24 or more: 1200, 64-1200, 64:7,1200:1 or imix (64)");
  add(command, "--flows", "N", load.flows, whole(1U, 65535U), "Source ports, which take turns burst by burst (1)");
  add(command, "--pacing", "KIND", load.pacing, parse_pacing, "Gaps between bursts: constant or poisson (constant)");
  add(command, "--burst", "N", load.burst, whole(1U, 4096U), "Datagrams sent back to back (1)");
  add(command, "--train", "N", load.burst, whole(1U, 64U), "Like --burst, but handed to the kernel as one GSO train")
      ->excludes("--burst")
      ->each([&](const std::string& /*text*/) { load.trains = true; });
  add(command, "--dscp", "N", load.dscp, whole<std::uint8_t>(0, 63), "The DSCP value (0)");
  add(command, "--source", "IP", load.source, parse_ip, "The address to send from");
  add(command, "--sink", "LISTEN", load.sink, parse_listen_address,
      "Be the sink too: count what arrives here, not replies");
  command.add_flag("--new-port", load.new_port, "Send each datagram from a new source port")
      ->excludes("--flows", "--train");
  add_request_options(command, load);
  add(command, "--wait", "TIME", load.wait, parse_time, "How long until a missing datagram counts as lost (1s)");
  add(command, "--seed", "N", load.seed, whole<std::uint64_t>(0, UINT32_MAX), "For random sizes, gaps and names (1)");
  add_verdict_options(command, options);
}

void add_send(CLI::App& app, Options& options, int& status) {
  CLI::App& send = *app.add_subcommand("send", "Send a load, and measure what comes back");
  Load& load = options.load;
  add(send, "--rate", "RATE", load.rate, parse_rate,
      "Datagrams a second on all flows together, or max (1000; max with --window; with --pcap, its own pace)");
  add_load_options(send, options);
  add(send, "--count", "N", load.count, whole<std::uint64_t>(1, 1ULL << 47U), "Stop after this many datagrams");
  add(send, "--window", "N", load.window, whole<std::uint64_t>(1, 1U << 24U),
      "Closed loop: at most this many in flight");
  send.add_flag("--one-way", load.one_way, "Expect no replies; a 'sink' at the far end does the counting")
      ->excludes("--sink", "--window", "--wait", "--max-loss", "--max-p99", "--dns", "--dns-random", "--as-dns",
                 "--expect", "--expect-hex");
  add(send, "--speed", "FACTOR", load.replay.speed, parse_speed, "Replay this many times as fast as was captured (1)")
      ->needs("--pcap")
      ->excludes("--rate", "--window");
  send.add_flag("--loop", load.replay.loop, "Start the capture again when it ends")->needs("--pcap");
  send.callback([&] {
    finish_request_options(send, load);
    choose_pace(send, load);
    const bool ends_by_itself = send.count("--count") != 0 || (load.replay.file && !load.replay.loop);
    if (ends_by_itself && send.count("--duration") == 0) load.duration = 30 * 24h;
    status = send_command(options);
  });
}

void add_search(CLI::App& app, Options& options, int& status) {
  CLI::App& search =
      *app.add_subcommand("search", "Find the highest rate without loss; --duration is that of each trial");
  add(search, "--min-rate", "RATE", options.search.min_rate, parse_rate, "The first rate tried (1000)");
  add(search, "--max-rate", "RATE", options.search.max_rate, parse_rate, "The highest rate tried (1M)");
  add(
      search, "--precision", "PERCENT", options.search.precision,
      [](const std::string& text) { return std::max(parse_percent(text), 0.01) / 100; }, "When to stop narrowing (2%)");
  add_load_options(search, options);
  search.callback([&] {
    finish_request_options(search, options.load);
    status = search_command(options);
  });
}

void add_servers(CLI::App& app, Options& options, int& status) {
  CLI::App& echo = *app.add_subcommand("echo", "Send every datagram back");
  CLI::App& sink = *app.add_subcommand("sink", "Count what arrives");
  for (CLI::App* command : {&echo, &sink}) {
    add(*command, "LISTEN", "ADDRESS", options.server.listen, parse_listen_address,
        "IP:PORT, or :PORT for every address")
        ->required();
    add(*command, "--duration", "TIME", options.server.duration, parse_time, "When to stop (1h)");
  }
  echo.add_flag("--dns", options.server.dns, "Return DNS queries as answers without records, and ignore the rest");
  sink.add_flag("--once", options.server.once, "Stop when a 'send --one-way' has ended");
  add_verdict_options(sink, options);
  echo.callback([&] { status = print_and_check(run_echo(options.server), options); });
  sink.callback([&] { status = print_and_check(run_sink(options.server), options); });
}

int run_command(int argc, char** argv) {
  CLI::App app("mesagate-gen tests UDP services and forwarders under load.", "mesagate-gen");
  app.set_version_flag("--version", "mesagate-gen " MESAGATE_VERSION);
  app.require_subcommand(0, 1);
  app.failure_message([](const CLI::App* /*app*/, const CLI::Error& error) { return usage_error(error.what()); });
  Options options;
  int status = kBadUsage;
  add_send(app, options, status);
  add_search(app, options, status);
  add_servers(app, options, status);
  for (CLI::App* command : app.get_subcommands({}))
    command->add_flag("--json", options.json, "Print the result as JSON");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kBadUsage;
  }
  if (app.get_subcommands().empty()) std::cerr << app.help();
  if (std::fflush(stdout) != 0) throw std::runtime_error("cannot write to standard output");
  return status;
}

}  // namespace
}  // namespace mesagate::generator

int main(int argc, char** argv) {
  try {
    return mesagate::generator::run_command(argc, argv);
  } catch (const std::exception& error) {
    std::cerr << "mesagate-gen: " << mesagate::printable(error.what()) << '\n';
    const bool usage = dynamic_cast<const mesagate::ParseError*>(&error) != nullptr;
    return usage ? mesagate::generator::kBadUsage : mesagate::generator::kRunFailure;
  }
}
