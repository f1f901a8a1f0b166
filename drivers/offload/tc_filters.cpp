#include "drivers/offload/tc_filters.hpp"

#include <fmt/format.h>
#include <linux/if_ether.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "net/netlink.hpp"

namespace mesagate::offload {
namespace {

constexpr std::uint16_t kFilterPriority = 65000;
constexpr std::uint32_t kFirstHandle = 0x6d670000;  // "mg"
constexpr std::uint32_t kHandles = 256;

/// Binds an abstract socket, whose name belongs to the network namespace and is freed when its process ends.
/// The descriptor is invalid if another process has the name.
Descriptor claim_handle(std::uint32_t handle) {
  Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_un address{AF_UNIX, {}};
  const std::string name = fmt::format("mesagate-offload-{:x}", handle);
  name.copy(&address.sun_path[1], name.size());
  const auto length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + name.size());
  if (::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), length) != 0) return {};
  return socket;
}

tcmsg ingress_of(std::uint32_t device) {
  tcmsg header{};
  header.tcm_ifindex = static_cast<int>(device);
  header.tcm_parent = TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS);
  header.tcm_info = TC_H_MAKE(std::uint32_t{kFilterPriority} << 16U, htons(ETH_P_ALL));
  return header;
}

/// The handles of all gateways' filters on the device.
std::set<std::uint32_t> handles_on(std::uint32_t device) {
  std::set<std::uint32_t> handles;
  dump_table(NETLINK_ROUTE, RTM_GETTFILTER, bytes_of_object(ingress_of(device)), [&](Bytes filter) {
    const std::uint32_t handle = header_of<tcmsg>(filter).tcm_handle;
    if (handle >= kFirstHandle && handle < kFirstHandle + kHandles) handles.insert(handle);
  });
  return handles;
}

// The device's clsact qdisc stays, because others may have added filters to it.
bool remove_filter(std::uint32_t device, std::uint32_t handle) try {
  tcmsg filter = ingress_of(device);
  filter.tcm_handle = handle;
  return NetlinkClient(NETLINK_ROUTE).ask(RTM_DELTFILTER, NetlinkBody(filter)).error == 0;
} catch (const std::system_error&) {
  return false;  // it carries nothing once its leases have ended
}

}  // namespace

TcFilters::TcFilters(std::shared_ptr<const Program> program) : program_(std::move(program)) {
  for (handle_ = kFirstHandle; handle_ < kFirstHandle + kHandles; ++handle_) {
    claim_ = claim_handle(handle_);
    if (claim_.valid()) return;
  }
  throw std::system_error(EADDRINUSE, std::generic_category(), "cannot bind a Unix socket to mark its TC filters");
}

int TcFilters::attach(std::uint32_t device, bool restores_qdisc) {
  const bool is_known = devices_.contains(device);
  if (is_known && handles_on(device).contains(handle_)) return 0;
  const bool adds_qdisc = !is_known || restores_qdisc;
  if (const int error = adds_qdisc ? program_->add_qdisc(device) : 0) return error;
  const int error = program_->attach(device, kFilterPriority, handle_);
  if (error == 0) devices_.insert(device);
  return error == EINVAL && !adds_qdisc ? kQdiscDeleted : error;
}

void TcFilters::keep_only(const std::set<std::uint32_t>& devices) {
  std::erase_if(devices_, [&](std::uint32_t device) {
    if (!devices.contains(device)) remove_filter(device, handle_);
    return !devices.contains(device);
  });
}

std::size_t remove_stale_filters() {
  std::set<std::uint32_t> devices;
  dump_table(NETLINK_ROUTE, RTM_GETQDISC, bytes_of_object(tcmsg{}), [&](Bytes message) {
    const auto qdisc = header_of<tcmsg>(message);
    if (qdisc.tcm_parent == TC_H_CLSACT) devices.insert(static_cast<std::uint32_t>(qdisc.tcm_ifindex));
  });
  std::size_t removed = 0;
  for (const std::uint32_t device : devices) {
    for (const std::uint32_t handle : handles_on(device)) {
      const Descriptor claim = claim_handle(handle);
      if (claim.valid() && remove_filter(device, handle)) ++removed;
    }
  }
  return removed;
}

}  // namespace mesagate::offload
