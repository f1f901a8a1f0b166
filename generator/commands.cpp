#include "generator/commands.hpp"

#include <fmt/format.h>

#include <asio/io_context.hpp>
#include <asio/ip/udp.hpp>
#include <filesystem>

#include "generator/port_pool.hpp"
#include "generator/sender.hpp"
#include "log/text.hpp"

namespace mesagate::generator {
namespace {

/// A name with addresses in both families means the IPv4 one, as it does to the gateway.
Address resolve_target(const std::string& text) {
  const HostPorts target = single_port(parse_destination(text));
  if (target.name.empty()) return target.address();
  asio::io_context context;
  asio::ip::udp::resolver resolver(context);
  std::error_code error;
  for (const auto family : {asio::ip::udp::v4(), asio::ip::udp::v6()}) {
    const auto found = resolver.resolve(family, target.name, "", asio::ip::resolver_base::flags{}, error);
    if (!error) return {Ip::parse(found.begin()->endpoint().address().to_string()).value(), target.ports.first};
  }
  throw std::system_error(error, "cannot resolve " + target.name);
}

void validate_and_resolve(Options& options, double least_rate) {
  Load& load = options.load;
  if (load.burst > 1 && least_rate != 0 && std::chrono::duration<double>(load.burst / least_rate) > load.duration)
    throw ParseError("one burst or train is more than the rate allows in the whole --duration");
  if (load.window != 0 && load.window < load.burst) throw ParseError("--window must hold at least one burst or train");
  if (load.trains) {
    const auto size = load.payloads.empty() ? load.sizes.fixed() : load.payloads.front().size();
    if (!size || *size * load.burst > TestPayload::kMaxBytes)
      throw ParseError("a train needs one --size, and at most 65507 bytes in all");
  }
  if (load.new_port && load.burst > max_open_ports()) throw ParseError("--burst needs more ports than can be open");
  if (load.dns && !load.payloads.empty() && !dns::read_query(load.payloads.front()))
    throw ParseError("--as-dns: the --payload is not a DNS query");
  std::error_code ignored;
  if (const auto& file = load.replay.file;
      file && load.replay.loop && (*file == "-" || std::filesystem::is_other(*file, ignored)))
    throw ParseError("--loop and 'search' read the capture again and again, so it cannot be a pipe");
  load.target = resolve_target(options.target);
}

/// Says why the run has failed, if it has.
std::string failure_of(const Report& report, const Options& options) {
  const DeliveryStats& stats = report.stats;
  if (report.capture && !report.capture->error.empty())
    return "the capture could not be read to its end: " + printable(report.capture->error);
  if (!options.max_loss && !options.max_p99 && !report.checks_replies) return "";
  if (stats.wrong != 0 && (!options.max_loss || stats.received == 0))
    return fmt::format("{} replies had the wrong {}", stats.wrong, report.dns ? "rcode or content" : "content");
  if (stats.received == 0) return report.refusals != 0 ? "nothing listens on that port" : "nothing was received";
  const double spoiled = report.percent_of_sent(stats.lost() + stats.corrupted + stats.wrong);
  if (options.max_loss && spoiled > *options.max_loss)
    return fmt::format("{:.4g}% were lost or {}, above --max-loss", spoiled,
                       report.checks_replies ? "wrong" : "corrupted");
  if (options.max_p99 && report.latency_ambiguous) return "the latency is unknown, so --max-p99 cannot be checked";
  if (options.max_p99 && stats.latency.quantile(0.99) > *options.max_p99) return "the p99 latency is above --max-p99";
  return "";
}

}  // namespace

int print_and_check(const Report& report, const Options& options) {
  fmt::print("{}", options.json ? as_json(report) : as_text(report));
  const std::string failure = failure_of(report, options);
  if (!failure.empty()) fmt::print(stderr, "failed: {}\n", failure);
  return failure.empty() ? 0 : 1;
}

int send_command(Options options) {
  validate_and_resolve(options, options.load.rate);
  return print_and_check(send_load(options.load), options);
}

int search_command(Options options) {
  if (options.search.min_rate == 0 || options.search.min_rate > options.search.max_rate) {
    throw ParseError("--min-rate and --max-rate must be numbers, the first not above the second");
  }
  options.load.replay.loop = true;
  validate_and_resolve(options, options.search.min_rate);
  options.max_loss = options.max_loss.value_or(0);
  const SearchResult result = search_rate(options.search, [&](double rate) {
    options.load.rate = rate;
    const Report report = send_load(options.load);
    if (options.load.random_zone) ++options.load.seed;  // or the next trial would ask for names that are cached by now
    const std::string failure = report.bottleneck ? "the rate was not kept" : failure_of(report, options);
    const bool passed = failure.empty();
    const bool own_fault = report.stats.wrong == 0 && report.stats.lost() <= report.socket_drops + report.send_errors &&
                           (report.bottleneck || report.stats.lost() != 0);
    Trial trial{rate,   passed, !passed && own_fault, report.interrupted, report.stats.sent, report.stats.lost(),
                failure};
    if (report.checks_replies) trial.wrong = report.stats.wrong;
    if (!options.json && !trial.interrupted) fmt::print(stderr, "{}", as_text(trial));
    return trial;
  });
  fmt::print("{}", options.json ? as_json(result) : as_text(result));
  return result.rate != 0 ? 0 : 1;
}

}  // namespace mesagate::generator
