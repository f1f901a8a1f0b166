#include "drivers/link/link_driver.hpp"

#include <net/if.h>

#include "drivers/udp/listener.hpp"

namespace mesagate::link {
namespace {

constexpr std::uint8_t kControlSlot = 1;

Uplink look_up(const config::Uplink& uplink) {
  std::optional<Ip> local = Ip::parse(uplink.from);
  if (const std::uint32_t device = local ? 0 : ::if_nametoindex(uplink.from.c_str())) local = Ip{.scope = device};
  return {uplink.from, local, uplink.standby};
}

/// `local` is an uplink's address, or stands for its device.
std::set<Ip> addresses_of(const std::optional<Ip>& local) {
  if (!local) return {};
  if (local->scope == 0) return {*local};
  return LocalAddresses::read().value_or(LocalAddresses{}).of_device[local->scope];
}

}  // namespace

LinkDriver::LinkDriver(const DriverContext& context, DriverId id, std::string name, const Common& common)
    : log_(context.log),
      common_(common),
      rx_(mailbox_, tx_, log_, capture::TapPoint(context.tap.get(), id)),
      udp_(context, id, std::move(name), &rx_),
      tx_("link tx", mailbox_, log_, capture::TapPoint(context.tap.get(), id)),
      control_({mailbox_, tx_, rx_, carrier_, common.events, log_, context.tap.get()}, id) {}

LinkDriver::~LinkDriver() { udp_.stop({}); }

InterfaceDriver::Commit LinkDriver::prepare(const config::Interface& interface, const BindOptions& bind_options) {
  BindOptions both = bind_options;
  both.slots = kControlSlot + 1;
  const Commit commit_udp = udp_.prepare(interface, both);
  const Address address{bound_ip(interface), interface.listen.ports.first};
  auto control = std::make_shared<std::optional<LinkControl::Start>>();
  if (control_.socket() == nullptr || !still_serves(*control_.socket(), address, interface, device_index(interface))) {
    both.slot = kControlSlot;
    *control = control_.prepare_start(open_listener(interface, address, both, control_.socket(), log_),
                                      {"link " + interface.name, common_.control_priority});
  }
  const Peering::Settings settings{
      .self = {common_.gateway, incarnation_, bind_options.gateway_name},
      .keyring = Keyring(interface),
      .paths = {interface.hello, interface.mtu, interface.standby},
      .group = interface.group ? std::optional(Address{interface.group->ip, address.port}) : std::nullopt};
  return [this, commit_udp, control, settings, interface, address] {
    mailbox_.contents.enter()->listen = address;
    commit_udp();
    auto lines = lines_of(interface, settings_.paths.lines);
    settings_ = settings;
    settings_.paths.lines = std::move(lines);
    uplinks_ = interface.uplinks;
    configure_control(std::move(*control));
  };
}

// A device that is made anew gets another number, so the uplinks are looked up whenever devices change.
void LinkDriver::follow_addresses(const std::shared_ptr<const LocalAddresses>& /*addresses*/) {
  if (!uplinks_.empty()) configure_control(std::nullopt);
}

void LinkDriver::configure_control(std::optional<LinkControl::Start> start) {
  settings_.uplinks.clear();
  for (const config::Uplink& uplink : uplinks_) {
    const std::optional<Ip> local = settings_.uplinks.emplace_back(look_up(uplink)).local;
    settings_.paths.lines.at(settings_.uplinks.size()).addresses = addresses_of(local);
  }
  control_.configure(settings_, std::move(start));
}

void LinkDriver::yield_ports(bool yielding) {
  udp_.yield_ports(yielding);
  control_.socket()->socket.prefer(SOL_SOCKET, SO_REUSEADDR, yielding ? 1 : 0);
}

void LinkDriver::list_listeners(const std::string& interface, ListenerDescriptors& into) {
  into[{interface, control_.socket()->bound.port, kControlSlot}] = control_.socket()->socket.fd();
  udp_.list_listeners(interface, into);
}

// Pacing the queue out would hold up an upgrade, and with it the calls.
void LinkDriver::flush(Clock::time_point deadline) {
  tx_.enter()->drain(Clock::now());
  udp_.flush(deadline);
}

PacketStats LinkDriver::stats() {
  PacketStats stats = udp_.stats();
  stats += rx_.stats();
  stats += control_.stats();
  return stats += tx_.enter()->stats();
}

}  // namespace mesagate::link
