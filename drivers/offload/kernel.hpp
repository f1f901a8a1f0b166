// What a lane needs from the kernel to offload flows: a table to put their rules into, and the facts that the rules are
// made of. No call waits for the network, or for the lock that guards changes of devices. Tests have twins in memory.
#pragma once

#include <functional>
#include <memory>
#include <set>
#include <variant>

#include "drivers/offload/rewrite_rules.hpp"
#include "drivers/offload/rule_state.hpp"
#include "drivers/offload/state.hpp"
#include "packet/ids.hpp"

namespace mesagate::offload {

/// All lanes share one table.
class FlowTable {
 public:
  enum class Entry : std::uint32_t {};

  virtual ~FlowTable() = default;

  /// Both rules begin held, and with no lease. Nothing if the table is full.
  virtual std::optional<Entry> add(const RewriteRules& rules) = 0;
  virtual void remove(Entry entry, const RewriteRules& rules) = 0;
  virtual RuleState rule_state(Entry entry, Direction direction) = 0;
};

/// A flow as its sockets see it.
struct FlowSockets {
  DriverId interface {};
  Address client{};
  Address local{};
  int upstream = -1;  // the descriptor of the socket that is connected to the host
  Address host{};
  HeaderPolicy policy{};
};

/// What conntrack knows of one side of a flow.
enum class Tracking : std::uint8_t {
  none,    // it has no entries at all
  found,   // it has an entry, which leaves the datagrams as they are
  nat,     // it has an entry, which changes them
  hidden,  // it is in use, but has no entry in zone 0: the side is in another zone, or exempt
};

struct Connections {
  Tracking client = Tracking::none;
  Tracking host = Tracking::none;
};

/// The parts of the kernel that offloaded datagrams skip: routing, IPsec and conntrack. Each lane has its own view.
class NetworkStack {
 public:
  struct Changes {
    bool paths_changed = false;
    std::set<Ip> failed_neighbours{};  // they have not answered ARP
  };

  virtual ~NetworkStack() = default;

  /// The flow's rules as of now, or why it can have none.
  virtual std::variant<RewriteRules, State> rules_for(const FlowSockets& flow) = 0;
  /// Looks the flow's conntrack entries up, and does for them what its traffic would have done.
  virtual Connections keep_connections(const RewriteRules& rules) = 0;
  /// What has happened since the last call.
  virtual Changes read_changes() = 0;
};

/// What the lanes are given whenever the config, a device or an address has changed.
struct Setup {
  State without_table = State::off;
  std::shared_ptr<FlowTable> table{};
  /// Throws std::system_error.
  std::function<std::unique_ptr<NetworkStack>()> make_network_stack{};
};

}  // namespace mesagate::offload
