#include "router/dns/address_choice.hpp"

#include "net/kernel_tables.hpp"

namespace mesagate {

AddressFilter routable_on(std::uint16_t port, SourcePool sources) {
  return [port, sources = std::move(sources)](const Ip& ip) { return has_route({ip, port}, sources.towards(ip)); };
}

std::optional<Ip> choose_address(const std::vector<Ip>& candidates, const std::optional<Ip>& present,
                                 const AddressFilter& usable) {
  if (candidates.empty()) return std::nullopt;
  if (candidates.size() == 1) return candidates.front();
  const bool is_listed = std::find(candidates.begin(), candidates.end(), present) != candidates.end();
  if (is_listed && usable(*present)) return present;
  const auto found = std::find_if(candidates.begin(), candidates.end(), usable);
  if (found != candidates.end()) return *found;
  return is_listed ? present : candidates.front();
}

std::optional<Ip> next_address(const std::vector<Ip>& candidates, const Ip& failed, const AddressFilter& usable) {
  const auto start =
      static_cast<std::size_t>(std::find(candidates.begin(), candidates.end(), failed) - candidates.begin());
  for (std::size_t step = 1; step < candidates.size(); ++step) {
    if (const Ip& ip = candidates[(start + step) % candidates.size()]; usable(ip)) return ip;
  }
  return std::nullopt;
}

}  // namespace mesagate
