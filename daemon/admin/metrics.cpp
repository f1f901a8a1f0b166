#include "daemon/admin/metrics.hpp"

#include <fmt/format.h>

namespace mesagate {
namespace {

using Labels = std::vector<std::pair<std::string_view, std::string>>;

Labels with(Labels labels, std::string_view name, std::string_view value) {
  labels.emplace_back(name, value);
  return labels;
}

class Exposition {
 public:
  /// A name that ends in _total is a counter, and any other a gauge, unless the type says otherwise.
  Exposition& family(std::string_view name, std::string_view help, std::string_view type = "gauge") {
    name_ = fmt::format("mesagate_{}", name);
    text += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, name.ends_with("_total") ? "counter" : type);
    return *this;
  }

  template <class Number>
  void sample(Number value, const Labels& labels = {}, std::string_view suffix = "") {
    text.append(name_).append(suffix);
    for (char separator = '{'; const auto& [name, label] : labels) {
      text += fmt::format("{}{}=\"", std::exchange(separator, ','), name);
      for (const char letter : label) {  // names hold no control characters, so there is no newline to escape
        if (letter == '\\' || letter == '"') text += '\\';
        text += letter;
      }
      text += '"';
    }
    text += fmt::format("{} {}\n", labels.empty() ? "" : "}", value);
  }

  /// Of a histogram that has `kBounds` and `bound()`. `counts` has one more bucket, for all the rest.
  template <class Histogram>
  void histogram(std::span<const std::uint64_t> counts, double sum, const Labels& labels = {}) {
    std::uint64_t count = 0;
    for (std::size_t bucket = 0; bucket <= Histogram::kBounds; ++bucket) {
      const double bound = std::chrono::duration<double>(Histogram::bound(bucket)).count();
      count += counts[bucket];
      sample(count, with(labels, "le", bucket < Histogram::kBounds ? fmt::format("{}", bound) : "+Inf"), "_bucket");
    }
    sample(sum, labels, "_sum");
    sample(count, labels, "_count");
  }

  std::string text;

 private:
  std::string name_;
};

void add_packet_stats(Exposition& out, std::string_view prefix,
                      const std::vector<std::pair<Labels, PacketStats>>& all) {
  const auto add = [&](std::string_view name, std::string_view help, std::uint64_t PacketStats::*field) {
    out.family(fmt::format("{}packets_{}", prefix, name), help);
    for (const auto& [labels, stats] : all) out.sample(stats.*field, labels);
  };
  add("received_total", "Datagrams read, from clients, hosts and links.", &PacketStats::received);
  add("forwarded_total", "Datagrams that the kernel has taken for sending.", &PacketStats::forwarded);
  add("queued", "Datagrams waiting for a full socket or line, or for the route of their QUIC flow.",
      &PacketStats::queued);
  add("offloaded_total", "Those of the received and forwarded datagrams that the kernel carried.",
      &PacketStats::offloaded);
  add("lost_in_kernel_total", "Datagrams that the kernel dropped before they could be read.",
      &PacketStats::lost_in_kernel);
  out.family(fmt::format("{}packets_dropped_total", prefix), "Datagrams dropped, by reason.");
  for (const auto& [labels, stats] : all) {
    for (std::size_t reason = 0; reason < kDropReasons; ++reason) {
      const std::uint64_t count = stats.dropped.at(reason);
      if (count != 0 || labels.empty())
        out.sample(count, with(labels, "reason", name_of(static_cast<DropReason>(reason))));
    }
  }
}

template <class Item, class LabelsOf>
void add_traffic(Exposition& out, std::string_view kind, const std::vector<Item>& items, LabelsOf labels_of) {
  for (const auto& [unit, field] : {std::pair("packets", &Volume::packets), std::pair("bytes", &Volume::bytes)}) {
    out.family(fmt::format("{}_{}_total", kind, unit),
               fmt::format("Traffic of each {}, in {}; direction in is the way back.", kind, unit));
    for (const Item& item : items) {
      out.sample(item.traffic.out.*field, with(labels_of(item), "direction", "out"));
      out.sample(item.traffic.in.*field, with(labels_of(item), "direction", "in"));
    }
  }
}

void add_hosts(Exposition& out, const std::vector<HostStatus>& hosts) {
  const auto labels = [](const HostStatus& host) { return Labels{{"network", host.network}, {"host", host.host}}; };
  out.family("host_up", "Whether the host counts as alive.");
  for (const HostStatus& host : hosts) out.sample(host.up ? 1 : 0, labels(host));
  out.family("host_sessions", "Sessions that the host has.");
  for (const HostStatus& host : hosts) out.sample(host.sessions, labels(host));
  out.family("host_errors_total", "ICMP errors that the host's sessions got, and sends that found no route.");
  for (const HostStatus& host : hosts) out.sample(host.errors, labels(host));
  out.family("host_weight", "The host's weight, which is 0 while it is draining.");
  for (const HostStatus& host : hosts) out.sample(host.weight, labels(host));
  out.family("host_drained", "Whether the host has weight 0 and no session left.");
  for (const HostStatus& host : hosts) out.sample(host.is_drained() ? 1 : 0, labels(host));
  out.family("host_backup", "Whether the host is used only while others are down.");
  for (const HostStatus& host : hosts) out.sample(host.backup ? 1 : 0, labels(host));
  out.family("host_bind_addresses", "Addresses of the network's bind that the host's traffic is sent from.");
  for (const HostStatus& host : hosts) out.sample(host.bind.size(), labels(host));
  add_traffic(out, "host", hosts, labels);
}

void add_dns(Exposition& out, const std::vector<HostStatus>& hosts) {
  std::vector<std::tuple<Labels, DnsStats, std::uint32_t>> all;
  for (const HostStatus& host : hosts) {
    if (host.dns)
      all.emplace_back(Labels{{"network", host.network}, {"host", host.host}}, *host.dns, host.open_queries);
  }
  out.family("host_dns_answers_total", "The host's DNS answers, by rcode.");
  for (const auto& [labels, stats, open] : all) {
    for (std::size_t rcode = 0; rcode < dns::kRcodes; ++rcode) {
      // The common ones begin at 0, so that a rate shows the first of them.
      if (stats.answers.at(rcode) != 0 || rcode <= static_cast<std::size_t>(dns::Rcode::refused))
        out.sample(stats.answers.at(rcode), with(labels, "rcode", dns::name_of(static_cast<dns::Rcode>(rcode))));
    }
  }
  out.family("host_dns_retries_total", "Queries that were sent again, for want of a proper answer from the host.");
  for (const auto& [labels, stats, open] : all) out.sample(stats.retries, labels);
  out.family("host_dns_timeouts_total", "Queries that the host has not answered within two seconds.");
  for (const auto& [labels, stats, open] : all) out.sample(stats.timeouts, labels);
  out.family("host_dns_open_queries", "Queries that wait for the host's answer.");
  for (const auto& [labels, stats, open] : all) out.sample(open, labels);
  out.family("host_dns_delay_seconds", "Time from sending a query to the host's answer.", "histogram");
  for (const auto& [labels, stats, open] : all)
    out.histogram<DnsStats>(stats.delays, static_cast<double>(stats.sum_of_delays_ns) / 1e9, labels);
}

using LabelledPaths = std::vector<std::pair<Labels, const LinkPathStatus*>>;

void add_quality(Exposition& out, std::string_view prefix, const LabelledPaths& paths) {
  out.family(fmt::format("{}_loss_ratio", prefix), "The share of frames that is lost, by direction.");
  for (const auto& [labels, path] : paths) {
    if (!path->loss) continue;
    out.sample(path->loss->out, with(labels, "direction", "out"));
    out.sample(path->loss->in, with(labels, "direction", "in"));
  }
  out.family(fmt::format("{}_mtu_bytes", prefix), "The largest IP packet that is sent.");
  for (const auto& [labels, path] : paths) out.sample(path->mtu, labels);
}

// A link has the loss and the MTU of the path that carries its traffic.
void add_paths(Exposition& out, const std::vector<LinkStatus>& links, Labels (*labels_of)(const LinkStatus&)) {
  const auto is_up = [](const LinkPathStatus& path) { return path.state == "up"; };
  LabelledPaths active;
  LabelledPaths all;
  out.family("link_paths", "The link's paths that work in both directions.");
  for (const LinkStatus& link : links) {
    out.sample(std::ranges::count_if(link.paths, is_up), labels_of(link));
    if (!link.paths.empty()) active.emplace_back(labels_of(link), &link.paths.front());
    for (const LinkPathStatus& path : link.paths) {
      all.emplace_back(Labels{{"interface", link.interface},
                              {"neighbour", link.neighbour},
                              {"path", path.id},
                              {"address", path.address},
                              {"uplink", path.uplink}},
                       &path);
    }
  }
  add_quality(out, "link", active);
  add_quality(out, "path", all);
  out.family("path_up", "Whether the path works in both directions.");
  for (const auto& [labels, path] : all) out.sample(is_up(*path) ? 1 : 0, labels);
  out.family("path_rtt_seconds", "The path's smoothed round-trip time.");
  for (const auto& [labels, path] : all) {
    if (path->round_trip) out.sample(std::chrono::duration<double>(*path->round_trip).count(), labels);
  }
  out.family("path_max_payload_bytes", "The largest datagram that fits one frame.");
  for (const auto& [labels, path] : all) out.sample(path->max_payload, labels);
  out.family("path_rate_bytes_per_second", "The most that is sent on the path, while `bandwidth` limits it.");
  for (const auto& [labels, path] : all) {
    if (path->rate != 0) out.sample(path->rate / 8, labels);
  }
  out.family("path_queue_bytes", "What waits in the gateway for the path.");
  for (const auto& [labels, path] : all) out.sample(path->queue_bytes, labels);
  out.family("path_queue_delay_seconds", "How long datagrams wait in the gateway for the path.");
  for (const auto& [labels, path] : all) out.sample(std::chrono::duration<double>(path->queue_delay).count(), labels);
}

void add_internetwork(Exposition& out, const RouterStatus& router) {
  const auto labels = [](const LinkStatus& link) {
    return Labels{{"interface", link.interface}, {"neighbour", link.neighbour}, {"address", link.address}};
  };
  out.family("link_up", "Whether the link works in both directions.");
  for (const LinkStatus& link : router.links) out.sample(link.cost ? 1 : 0, labels(link));
  out.family("link_round_trip_seconds", "The link's smoothed round-trip time.");
  for (const LinkStatus& link : router.links) {
    if (link.round_trip) out.sample(std::chrono::duration<double>(*link.round_trip).count(), labels(link));
  }
  add_traffic(out, "link", router.links, labels);
  out.family("link_repaired_total",
             "Datagrams that the link lost on their way here, and that were rebuilt from parity.");
  for (const LinkStatus& link : router.links) out.sample(link.traffic.repaired, labels(link));
  out.family("link_retransmitted_total",
             "Datagrams that the link lost on their way here, and that came when asked for again.");
  for (const LinkStatus& link : router.links) out.sample(link.traffic.retransmitted, labels(link));
  out.family("link_ecn_marked_total", "Datagrams that the link's queue has marked with ECN instead of dropping them.");
  for (const LinkStatus& link : router.links) out.sample(link.traffic.marked, labels(link));
  add_paths(out, router.links, labels);
  out.family("link_refused_routes_total", "Routing messages that the neighbour's limits have kept out.");
  for (const LinkStatus& link : router.links) out.sample(link.refused_routes, labels(link));
  out.family("refused_keys", "Public keys that were lately refused.").sample(router.refused_keys.size());
  out.family("network_reachable", "Whether a live host of the network is within reach.");
  for (const NetworkStatus& network : router.networks)
    out.sample(network.paths.empty() ? 0 : 1, {{"network", network.name}});
  out.family("gateways", "Other gateways within reach.").sample(router.gateways.size());
  out.family("name_conflicts", "Names that more than one gateway has.").sample(router.name_conflicts.size());
}

void add_events(Exposition& out, const EventCounts& events) {
  for_each_counter(events, [&](const EventCounter& counter, std::uint64_t count) {
    const std::size_t last_dot = counter.name.rfind('.');
    std::string family(counter.name.substr(0, last_dot));
    std::replace(family.begin(), family.end(), '.', '_');
    if (!counter.help.empty()) out.family(family + "_total", counter.help);
    out.sample(count, last_dot == std::string::npos ? Labels{} : with({}, "result", counter.name.substr(last_dot + 1)));
  });
}

}  // namespace

std::string metrics_text(const Status& status) {
  Exposition out;
  out.family("info", "The gateway's name and version.")
      .sample(1, {{"name", status.name}, {"version", MESAGATE_VERSION}});
  out.family("uptime_seconds", "Time since the process started.")
      .sample((Clock::now() - status.started) / std::chrono::seconds(1));
  out.family("sessions", "Open sessions.").sample(status.sessions);
  out.family("tcp_connections", "Open TCP connections of clients.").sample(status.connections);
  out.family("tcp_connections_limit", "TCP connections that limits.connections and the descriptors allow.")
      .sample(status.connection_limit);
  out.family("bans", "Prefixes that are banned by command.").sample(status.router.ban_count);
  out.family("bans_limit", "Prefixes that can be banned by command.").sample(Bans::kMost);
  out.family("drains", "Drains that were made by command.").sample(status.router.drains.size());
  add_events(out, status.events);
  out.family("interface_waiting", "Whether the interface waits for its address or its device.");
  for (const InterfaceStatus& one : status.interfaces)
    out.sample(one.waiting_for.empty() ? 0 : 1, {{"interface", one.name}});
  out.family("config_info", "Always 1. The label is the hash of the running config.")
      .sample(1, {{"hash", status.config_hash}});
  out.family("last_reload_failed", "Whether the latest reload has failed, so that the file is not in force.")
      .sample(status.failed_reload && status.failed_reload->is_latest ? 1 : 0);
  out.family("last_upgrade_failed", "Whether the latest upgrade has failed, so that the old binary still runs.")
      .sample(status.failed_upgrade && status.failed_upgrade->is_latest ? 1 : 0);
  out.family("buffers_used", "Packet buffers in use or in reserve.").sample(status.buffers_used);
  out.family("buffers_limit", "Packet buffers that limits.memory allows.").sample(status.buffers);

  out.family("packets_copied_total", "Further copies made for routes with several targets.")
      .sample(status.packets.copied);
  add_packet_stats(out, "", {{{}, status.packets}});
  std::vector<std::pair<Labels, PacketStats>> interfaces;
  interfaces.reserve(status.interfaces.size());
  for (const InterfaceStatus& one : status.interfaces)
    interfaces.emplace_back(Labels{{"interface", one.name}}, one.packets);
  add_packet_stats(out, "interface_", interfaces);
  add_traffic(out, "route", status.router.routes, [](const RouteStatus& route) {
    Labels labels{{"from", route.from}, {"source", route.source}, {"to", route.to.front()}};
    if (!route.server_name.empty()) labels.emplace_back("server_name", route.server_name);
    return labels;
  });
  add_hosts(out, status.router.hosts);
  add_dns(out, status.router.hosts);
  add_internetwork(out, status.router);
  out.family("residence_seconds", "Time from reading a datagram's batch to sending it.", "histogram")
      .histogram<LatencyHistogram>(status.latency.counts, status.latency.seconds);
  return std::move(out.text);
}

}  // namespace mesagate
