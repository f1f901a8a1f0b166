// A flow that the gateway is serving, with its ways out and its way back.
#pragma once

#include <list>
#include <map>

#include "drivers/driver.hpp"
#include "router/plan.hpp"

namespace mesagate {

/// One way for a session's datagrams to leave.
struct Leg {
  [[nodiscard]] bool has_channel() const { return path.channel != ChannelId{}; }

  Path path{};
  Blob header{};  // an envelope or a PROXY header
  DriverId driver{};
  ChannelStyle style{};
  std::uint16_t first_port = 0;  // the host's, from which `follow_port` may have led on
  bool used = false;
  std::optional<Drop> refusal{};
  int error = 0;  // behind the refusal
};

struct Session {
  Flow flow{};
  FlowId id{};
  FlowId visitor{};  // a visiting flow's id at its own gateway
  Plan plan{};
  std::vector<Leg> legs{};  // one for each target
  Leg back{};
  ChannelId former_first{};  // closed, but replies that were read from it may still be on their way
  Clock::time_point last_active{};
  Clock::time_point errors_count_from{};  // earlier ones may be about a host that it has left
  std::int64_t replies_due = 0;
  bool routed = true;  // false once its route is gone
  bool has_sent = false;

  // Its places in the table's indexes.
  std::multimap<Clock::time_point, Session*>::iterator alarm{};
  std::optional<std::list<Session*>::iterator> newcomer{};
};

}  // namespace mesagate
