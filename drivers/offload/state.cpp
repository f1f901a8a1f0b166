#include "drivers/offload/state.hpp"

namespace mesagate::offload {

std::string_view name_of(State state) {
  switch (state) {
    case State::offloaded: return "offloaded";
    case State::off: return "off";
    case State::unavailable: return "unavailable";
    case State::too_short: return "too_short";
    case State::link: return "link";
    case State::copies: return "copies";
    case State::group: return "group";
    case State::per_datagram: return "per_datagram";
    case State::no_host: return "no_host";
    case State::proxy_header: return "proxy_header";
    case State::transparent: return "transparent";
    case State::follow_port: return "follow_port";
    case State::source_port: return "source_port";
    case State::rate_limit: return "rate_limit";
    case State::bandwidth: return "bandwidth";
    case State::amplification: return "amplification";
    case State::replies: return "replies";
    case State::families: return "families";
    case State::quic: return "quic";
    case State::capture: return "capture";
    case State::address: return "address";
    case State::route: return "route";
    case State::device: return "device";
    case State::neighbour: return "neighbour";
    case State::nat: return "nat";
    case State::ipsec: return "ipsec";
    case State::table_full: return "table_full";
    case State::conntrack: return "conntrack";
    case State::waiting: return "waiting";
    case State::unseen: return "unseen";
  }
  return {};
}

}  // namespace mesagate::offload
