#include "generator/report.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

namespace mesagate::generator {
namespace {

using Role = Report::Role;
using Json = nlohmann::ordered_json;

constexpr auto kProgressPeriod = std::chrono::milliseconds(250);

double seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }
double microseconds(Duration duration) { return static_cast<double>(duration.count()) / 1e3; }

std::string rounded(Duration duration) {
  const double value = microseconds(duration);
  if (value < 1e3) return fmt::format("{:.1f} us", value);
  return value < 1e6 ? fmt::format("{:.2f} ms", value / 1e3) : fmt::format("{:.2f} s", value / 1e6);
}

bool counts_faults(const Report& report) { return report.role == Role::sender || report.role == Role::sink; }

std::string latency_text(const Histogram& latency) {
  constexpr std::uint64_t kBarWidth = 40;
  std::string text = fmt::format("latency     p50 {}, p99 {}, p99.9 {}, max {}, mean {}\n",
                                 rounded(latency.quantile(0.5)), rounded(latency.quantile(0.99)),
                                 rounded(latency.quantile(0.999)), rounded(latency.max()), rounded(latency.mean()));
  for (const Histogram::Row& row : latency.rows()) {
    const std::string bar((row.count * kBarWidth + latency.count() - 1) / latency.count(), '#');
    text += fmt::format("  < {:>9} {:<{}} {}\n", rounded(row.below), bar, kBarWidth, row.count);
  }
  return text;
}

std::string dns_text(const Report& report, const DnsStats& stats) {
  std::string rcodes;
  for (std::size_t rcode = 0; rcode < dns::kRcodes; ++rcode) {
    const std::uint64_t count = stats.rcodes.at(rcode);
    if (count == 0) continue;
    rcodes += fmt::format("{}{} {} ({:.2f}%)", rcodes.empty() ? "" : ", ", dns::name_of(static_cast<dns::Rcode>(rcode)),
                          count, report.percent_of_sent(count));
  }
  return fmt::format("rcodes      {}\ntruncated   {}\nlate        {}\nunmatched   {}\n",
                     rcodes.empty() ? "none" : rcodes, stats.truncated, stats.late, stats.unmatched);
}

Json dns_json(const DnsStats& stats) {
  Json rcodes = Json::object();
  for (std::size_t rcode = 0; rcode < dns::kRcodes; ++rcode) {
    if (stats.rcodes.at(rcode) != 0)
      rcodes[std::string(dns::name_of(static_cast<dns::Rcode>(rcode)))] = stats.rcodes.at(rcode);
  }
  return {{"rcodes", rcodes},
          {"truncated", stats.truncated},
          {"late", stats.late},
          {"unmatched", stats.unmatched},
          {"out_of_ids", stats.out_of_ids}};
}

Json capture_json(const CaptureStats& stats) {
  Json skipped;
  for (std::size_t reason = 0; reason < stats.skipped.size(); ++reason)
    skipped[CaptureStats::kReasonNames.at(reason)] = stats.skipped.at(reason);
  return {{"skipped", skipped}, {"damaged", !stats.error.empty()}};
}

std::string notes(const Report& report) {
  std::string text;
  if (report.bottleneck) text += "note: the generator could not keep the rate, so it was itself the bottleneck\n";
  if (report.socket_drops != 0)
    text += fmt::format("note: {} datagrams were dropped at the generator's own socket, not on the way\n",
                        report.socket_drops);
  if (report.send_errors != 0)
    text += fmt::format("note: the kernel refused to send {} datagrams\n", report.send_errors);
  if (report.refusals != 0) text += "note: the target's machine answered that nothing listens on that port\n";
  if (report.latency_ambiguous) {
    text +=
        "note: no latency is given, since replies cannot be matched to requests once one is missing; "
        "use --new-port, or --window 1\n";
  }
  if (report.out_of_ports) text += "note: requests had to wait for a free port; a shorter --wait frees them sooner\n";
  if (report.dns && report.dns->out_of_ids != 0) {
    text += fmt::format("note: {} queries were given up early for want of ids; use more --flows or a shorter --wait\n",
                        report.dns->out_of_ids);
  }
  if (report.interrupted && report.role == Role::sender) text += "note: the run was interrupted\n";
  return text;
}

}  // namespace

double Report::per_second(std::uint64_t count) const {
  return elapsed.count() <= 0 ? 0 : static_cast<double>(count) / seconds(elapsed);
}

double Report::percent_of_sent(std::uint64_t count) const {
  return stats.sent == 0 ? 0 : 100.0 * static_cast<double>(count) / static_cast<double>(stats.sent);
}

std::string CaptureStats::skipped_text() const {
  std::string text;
  for (std::size_t reason = 0; reason < skipped.size(); ++reason) {
    if (skipped.at(reason) != 0)
      text += fmt::format("{}{} {}", text.empty() ? "" : ", ", skipped.at(reason), kReasonNames.at(reason));
  }
  return text.empty() ? "none" : text;
}

std::string as_text(const Report& report) {
  const DeliveryStats& stats = report.stats;
  std::string text = fmt::format("sent        {} in {:.2f} s, {:.0f}/s\n", stats.sent, seconds(report.elapsed),
                                 report.per_second(stats.sent));
  if (report.role != Role::one_way_sender) {
    text += fmt::format("received    {}, {:.0f}/s, {:.2f} Mbit/s\n", stats.received, report.per_second(stats.received),
                        report.per_second(stats.received_bytes) * 8 / 1e6);
  }
  if (report.checks_replies)
    text += fmt::format("wrong       {} ({:.3f}%)\n", stats.wrong, report.percent_of_sent(stats.wrong));
  if (counts_faults(report)) {
    const auto checked = [&](std::uint64_t count) { return report.numbered ? std::to_string(count) : "unknown"; };
    text += fmt::format("lost        {} ({:.3f}%)\nreordered   {}\nduplicated  {}\ncorrupted   {}\n", stats.lost(),
                        report.loss_percent(), checked(stats.reordered), stats.duplicated, checked(stats.corrupted));
  }
  if (report.dns) text += dns_text(report, *report.dns);
  if (report.capture) text += fmt::format("skipped     {}\n", report.capture->skipped_text());
  return text + (stats.latency.count() != 0 ? latency_text(stats.latency) : "") + notes(report);
}

std::string as_json(const Report& report) {
  const DeliveryStats& stats = report.stats;
  // What this end cannot know is null, not 0.
  const auto fault = [&](auto value) { return counts_faults(report) ? Json(value) : Json(); };
  const auto checked = [&](auto value) { return report.numbered ? fault(value) : Json(); };
  const auto if_received = [&](auto value) { return report.role != Role::one_way_sender ? Json(value) : Json(); };
  const auto latency = [&](double fraction) {
    return stats.latency.count() != 0 ? Json(microseconds(stats.latency.quantile(fraction))) : Json();
  };
  const Json mean = stats.latency.count() != 0 ? Json(microseconds(stats.latency.mean())) : Json();
  const Json json{
      {"sent", stats.sent},
      {"received", if_received(stats.received)},
      {"lost", fault(stats.lost())},
      {"reordered", checked(stats.reordered)},
      {"duplicated", fault(stats.duplicated)},
      {"corrupted", checked(stats.corrupted)},
      {"wrong", report.checks_replies ? Json(stats.wrong) : Json()},
      {"loss_percent", fault(report.loss_percent())},
      {"latency_us",
       {{"p50", latency(0.5)}, {"p99", latency(0.99)}, {"p999", latency(0.999)}, {"max", latency(1)}, {"mean", mean}}},
      {"seconds", seconds(report.elapsed)},
      {"sent_per_second", report.per_second(stats.sent)},
      {"received_per_second", if_received(report.per_second(stats.received))},
      {"received_bytes", if_received(stats.received_bytes)},
      {"dns", report.dns ? dns_json(*report.dns) : Json()},
      {"capture", report.capture ? capture_json(*report.capture) : Json()},
      {"generator",
       {{"bottleneck", report.bottleneck},
        {"max_send_lag_us", microseconds(report.send_lag)},
        {"socket_drops", report.socket_drops},
        {"send_errors", report.send_errors},
        {"out_of_ports", report.out_of_ports}}},
      {"refused", report.refusals != 0},
      {"interrupted", report.interrupted}};
  return json.dump() + "\n";
}

Progress::Progress() : due_(::isatty(STDERR_FILENO) != 0 ? start_ + kProgressPeriod : Clock::time_point::max()) {}

Progress::~Progress() {
  if (shown_ != start_) static_cast<void>(std::fputs("\r\x1b[K", stderr));
}

void Progress::show(const DeliveryStats& stats, Clock::time_point now) {
  if (now < due_) return;
  const double interval = seconds(now - std::exchange(shown_, now));
  const auto rate = [&](std::uint64_t count, std::uint64_t& before) {
    return static_cast<double>(count - std::exchange(before, count)) / interval;
  };
  fmt::print(stderr, "\r{:5.1f} s  sent {} ({:.0f}/s)  received {} ({:.0f}/s){}\x1b[K", seconds(now - start_),
             stats.sent, rate(stats.sent, sent_), stats.received, rate(stats.received, received_),
             stats.latency.count() == 0 ? "" : "  p99 " + rounded(stats.latency.quantile(0.99)));
  due_ = now + kProgressPeriod;
}

}  // namespace mesagate::generator
