#include "generator/commands.hpp"

#include <fmt/format.h>

#include <asio/io_context.hpp>
#include <asio/ip/udp.hpp>

#include "generator/sender.hpp"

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
    const auto size = load.payload ? load.payload->size() : load.sizes.fixed();
    if (!size || *size * load.burst > TestPayload::kMaxBytes)
      throw ParseError("a train needs one --size, and at most 65507 bytes in all");
  }
  load.target = resolve_target(options.target);
}

/// Says which threshold the report breaks, if any.
std::string broken_threshold(const Report& report, const Options& options) {
  const DeliveryStats& stats = report.stats;
  if (!options.max_loss && !options.max_p99) return "";
  if (stats.received == 0) return report.refusals != 0 ? "nothing listens on that port" : "nothing was received";
  const double spoiled = 100.0 * static_cast<double>(stats.lost() + stats.corrupted) / static_cast<double>(stats.sent);
  if (options.max_loss && spoiled > *options.max_loss)
    return fmt::format("{:.4g}% were lost or corrupted, above --max-loss", spoiled);
  if (options.max_p99 && report.latency_ambiguous) return "the latency is unknown, so --max-p99 cannot be checked";
  if (options.max_p99 && stats.latency.quantile(0.99) > *options.max_p99) return "the p99 latency is above --max-p99";
  return "";
}

}  // namespace

int print_and_check(const Report& report, const Options& options) {
  fmt::print("{}", options.json ? as_json(report) : as_text(report));
  const std::string failure = broken_threshold(report, options);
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
  validate_and_resolve(options, options.search.min_rate);
  options.max_loss = options.max_loss.value_or(0);
  const SearchResult result = search_rate(options.search, [&](double rate) {
    options.load.rate = rate;
    const Report report = send_load(options.load);
    const std::string failure = report.bottleneck ? "the rate was not kept" : broken_threshold(report, options);
    const bool passed = failure.empty();
    const bool own_fault = report.stats.lost() <= report.socket_drops + report.send_errors &&
                           (report.bottleneck || report.stats.lost() != 0);
    Trial trial{rate,   passed, !passed && own_fault, report.interrupted, report.stats.sent, report.stats.lost(),
                failure};
    if (!options.json && !trial.interrupted) fmt::print(stderr, "{}", as_text(trial));
    return trial;
  });
  fmt::print("{}", options.json ? as_json(result) : as_text(result));
  return result.rate != 0 ? 0 : 1;
}

}  // namespace mesagate::generator
