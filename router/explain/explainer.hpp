// Puts into words what the forwarding table would do with a client. The rules themselves stay in the table.
#pragma once

#include "router/drains.hpp"
#include "router/explain/explanation.hpp"
#include "router/explain/question.hpp"
#include "router/filters/datagram_filters.hpp"
#include "router/filters/session_limiter.hpp"
#include "router/forwarding_table.hpp"
#include "router/router_status.hpp"

namespace mesagate {

/// A session that the client has.
struct RunningFlow {
  Flow flow{};
  ServerName server_name{};
  std::vector<Place> places{};
};

class Explainer {
 public:
  /// The table must stay as it is for `config` while the explainer lives.
  struct Parts {
    const config::Config& config;
    const InterfaceHandles& drivers;
    const std::map<std::string, HostList>& host_lists;
    const Drains& drains;
    Monitor<ForwardingTable>& table;
    /// Null if there is no daemon, and so no traffic and no link.
    DatagramFilters* filters = nullptr;
    SessionLimiter* session_limiter = nullptr;
    RouterStatus mesh{};
    std::map<GatewayId, std::string> gateway_names{};
  };

  /// Throws ParseError if the question names no listener.
  Explainer(Parts parts, const Question& question, std::span<const RunningFlow> running);

  Explanation explain();

 private:
  using Way = Explanation::Way;

  void explain_datagrams();
  void explain_connection();
  /// For a flow that no route takes.
  Way refusal();
  Way denial();
  [[nodiscard]] std::optional<Way> limit_met(const RoutePolicy& policy, SessionLimiter::Transport transport) const;
  [[nodiscard]] Way way_of(const DryRun& run, std::size_t index, const std::string& network,
                           bool may_keep_session) const;
  /// Whether the machine lacks all addresses in the network's `bind` from which it could send to these hosts.
  [[nodiscard]] bool lacks_source(const std::string& network, std::span<const Address> hosts) const;
  void describe_host(Way& way, const ChoiceNotes& notes, bool is_by_query) const;
  void describe_exit(Way& way, const GatewayDestination& gateway) const;
  void describe_drop(Way& way, DropReason reason) const;
  void add_notes();
  void add_notes_on_hosts(const std::string& network);
  [[nodiscard]] Explanation::Rule rule_of(const config::Route& route) const;
  /// Null if only other gateways have it.
  [[nodiscard]] const config::Network* own_network(const std::string& name) const;
  [[nodiscard]] bool has_daemon() const { return parts_.filters != nullptr; }

  Parts parts_;
  Listening listening_;
  Flow flow_;
  ServerName server_name_;
  const RunningFlow* session_ = nullptr;
  Explanation result_;
};

}  // namespace mesagate
