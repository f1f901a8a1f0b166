// The live view: the status as rates, each with a sparkline of its recent past.
#include <deque>
#include <iostream>

#include "cli/cells.hpp"
#include "cli/commands.hpp"
#include "cli/screen.hpp"
#include "cli/text_table.hpp"
#include "monitor/process.hpp"

namespace mesagate::client {
namespace {

constexpr std::size_t kSparks = 16;

std::string abbreviated(double rate) {
  if (rate >= 999'950) return fmt::format("{:.2f}M", rate / 1e6);
  return rate >= 9999.5 ? fmt::format("{:.1f}k", rate / 1e3) : fmt::format("{:.0f}", rate);
}

class Trend {
 public:
  void add(std::uint64_t count, double seconds) {
    // A count that falls has begun anew, as some do in an upgrade.
    if (count_) rates_.push_back(static_cast<double>(count - (count >= *count_ ? *count_ : 0)) / seconds);
    if (rates_.size() > kSparks) rates_.pop_front();
    count_ = count;
  }

  [[nodiscard]] double rate() const { return rates_.empty() ? 0 : rates_.back(); }
  [[nodiscard]] std::string text() const { return rates_.empty() ? "-" : abbreviated(rate()); }

  [[nodiscard]] std::string sparkline() const {
    constexpr std::array kBars{"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    const double peak = rates_.empty() ? 0 : *std::max_element(rates_.begin(), rates_.end());
    std::string line(kSparks - rates_.size(), ' ');
    for (const double rate : rates_)
      line += kBars.at(peak == 0 ? 0 : static_cast<std::size_t>(std::ceil(7 * (rate / peak))));
    return line;
  }

 private:
  std::optional<std::uint64_t> count_;
  std::deque<double> rates_;
};

class Dashboard {
 public:
  void update(Json status) {
    const auto now = Clock::now();
    seconds_ = std::chrono::duration<double>(now - std::exchange(time_, now)).count();
    status_ = std::move(status);
    earlier_ = std::exchange(trends_, {});
    text_ = headline_of(status_) + tcp_line_of(status_) + packets() + routes() + hosts() + links();
  }

  [[nodiscard]] const std::string& text() const { return text_; }

  /// The status, with the rates of its main counts.
  Json json() {
    Json json = status_;
    for (const char* name : {"received", "forwarded", "dropped", "lost_in_kernel"})
      json["per_second"][name] = trends_[name].rate();
    return json;
  }

 private:
  const Trend& follow(const std::string& name, const Json& count) {
    Trend& trend = trends_[name] = earlier_[name];
    trend.add(count.get<std::uint64_t>(), seconds_);
    return trend;
  }

  std::string packets() {
    const Json& packets = status_.at("packets");
    std::vector<Row> rows;
    const auto add = [&](const std::string& name, const Json& count) {
      const Trend& trend = follow(name, count);
      rows.push_back({name, cell(count), trend.text(), trend.sparkline()});
    };
    for (const char* name : {"received", "forwarded", "lost_in_kernel"}) add(name, packets.at(name));
    add("dropped", all_dropped(packets));
    for (const auto& drop : packets.at("dropped").items()) add("  " + drop.key(), drop.value());
    return text_table({"PACKETS", ">TOTAL", ">PER S", "TREND"}, std::move(rows));
  }

  /// Ends the row with the item's rates both ways. The first two cells name it.
  Row with_rates(const char* kind, const Json& item, Row cells) {
    const std::string name = fmt::format("{}\n{}\n{}\n", kind, cells[0], cells[1]);
    const Trend& out = follow(name + "out", item.at("packets_out"));
    cells.insert(cells.end(), {out.text(), follow(name + "in", item.at("packets_in")).text(), out.sparkline()});
    return cells;
  }

  std::string routes() {
    std::vector<Row> rows;
    for (const Json& route : status_.at("forwarding")) {
      const std::string source = route.at("source") == "any" ? "" : " " + sources_of(route);
      rows.push_back(with_rates(
          "route", route, {cell(route.at("from")) + source + server_name_of(route), joined(route.at("to"), cell)}));
    }
    return text_table({"FROM", "TO", ">OUT/S", ">IN/S", "TREND"}, std::move(rows));
  }

  std::string hosts() {
    std::vector<Row> rows;
    for (const Json& host : status_.at("hosts")) {
      const std::string network = host.at("network") == host.at("host") ? "-" : cell(host.at("network"));
      rows.push_back(
          with_rates("host", host, {network, cell(host.at("host")), health_of(host), cell(host.at("sessions"))}));
    }
    return text_table({"NETWORK", "HOST", "HEALTH", ">FLOWS", ">OUT/S", ">IN/S", "TREND"}, std::move(rows));
  }

  std::string links() {
    std::vector<Row> rows;
    for (const Json& link : status_.at("links")) {
      const std::vector<std::string> line = line_cells(link);
      rows.push_back(
          with_rates("link", link,
                     {cell(link.at("neighbour")), cell(link.at("address")), cell(link.at("state")), round_trip_of(link),
                      loss_of(link), cell(link.value("repaired", Json())), cell(link.value("retransmitted", Json())),
                      mtu_of(link), paths_of(link), line.at(1), line.at(2)}));
    }
    return text_table({"NEIGHBOUR", "ADDRESS", "STATE", ">RTT", ">LOSS", ">REPAIRED", ">RETRANSMITTED", ">MTU",
                       ">PATHS", ">RATE", ">QUEUE", ">OUT/S", ">IN/S", "TREND"},
                      std::move(rows));
  }

  Json status_;
  Clock::time_point time_;
  double seconds_ = 0;
  std::map<std::string, Trend> trends_;
  std::map<std::string, Trend> earlier_;
  std::string text_;
};

/// False if the user quits before the last frame.
bool show_live(Dashboard& dashboard, const Query& query, Duration interval, std::size_t frames) {
  Screen screen;
  std::string text = dashboard.text();
  for (std::size_t shown = 1; screen.show_until(text + "\nq quits\n", after(interval)); ++shown) {
    if (shown == frames) return true;
    try {
      dashboard.update(fetch_status(query.admin));
      text = dashboard.text();
    } catch (const std::runtime_error& error) {
      text = printable(error.what()) + "\n\n" + dashboard.text();
    }
  }
  return false;
}

}  // namespace

void show_top(const Query& query, Duration interval, std::size_t frames) {
  Dashboard dashboard;
  dashboard.update(fetch_status(query.admin));
  if (!query.json && ::isatty(STDOUT_FILENO) != 0) {
    if (!show_live(dashboard, query, interval, frames)) return;
    dashboard.update(fetch_status(query.admin));
    std::cout << dashboard.text();  // the last frame stays
    return;
  }
  for (std::size_t shown = 0; shown < std::max<std::size_t>(frames, 1); ++shown) {
    this_process::sleep_until(after(interval));
    dashboard.update(fetch_status(query.admin));
    std::cout << (query.json ? json_text(dashboard.json(), kOnOneLine) : dashboard.text()) << std::endl;
  }
}

}  // namespace mesagate::client
