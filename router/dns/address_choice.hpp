// Which of a host name's addresses to use.
#pragma once

#include <functional>

#include "router/source_pool.hpp"

namespace mesagate {

/// Whether an address is worth trying.
using AddressFilter = std::function<bool(const Ip&)>;

/// Takes the addresses to which this machine has a route.
AddressFilter routable_on(std::uint16_t port, SourcePool sources = {});

/// Staying on the `present` address keeps flows in place when a server rotates its answers. Otherwise it takes the
/// first candidate that is usable, or failing that the present one or the first.
std::optional<Ip> choose_address(const std::vector<Ip>& candidates, const std::optional<Ip>& present,
                                 const AddressFilter& usable);
/// The next usable candidate after one that has failed, if there is another.
std::optional<Ip> next_address(const std::vector<Ip>& candidates, const Ip& failed, const AddressFilter& usable);

}  // namespace mesagate
