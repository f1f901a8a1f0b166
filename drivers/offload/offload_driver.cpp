#include "drivers/offload/offload_driver.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <linux/capability.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <sys/syscall.h>

#include <fstream>

#include "drivers/offload/conntrack.hpp"
#include "net/netlink.hpp"

namespace mesagate::offload {
namespace {

std::vector<std::string_view> missing_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  ::syscall(SYS_capget, &header, sets.data());
  const auto has = [&](unsigned capability) {
    return (sets.at(capability / 32).effective >> capability % 32 & 1U) != 0;
  };
  std::vector<std::string_view> missing;
  if (!has(CAP_BPF) && !has(CAP_SYS_ADMIN)) missing.emplace_back("CAP_BPF");
  if (!has(CAP_NET_ADMIN)) missing.emplace_back("CAP_NET_ADMIN");
  return missing;
}

std::string_view advice_on_loading(const std::error_code& error) {
  if (error == std::errc::operation_not_permitted)
    return "; a sandbox or a user namespace may forbid the bpf system call";
  if (error == std::errc::permission_denied) return "; the verifier of an older kernel also asks for CAP_PERFMON";
  return error == std::errc::address_in_use ? ""
                                            : "; it needs Linux 5.12 or later (5.18 on ARM64), with CONFIG_BPF_SYSCALL";
}

std::uint32_t read_sysctl(const std::string& name, std::uint32_t otherwise) {
  std::uint32_t value = 0;
  return std::ifstream("/proc/sys/net/" + name) >> value ? value : otherwise;
}

struct FoundDevice {
  std::uint32_t index = 0;
  bool is_ethernet = false;
  Machine::Device limits{};
};

/// Throws std::system_error.
FoundDevice find_device(const std::string& name) {
  constexpr std::uint32_t kUsualHopLimit = 64;
  NetlinkClient links(NETLINK_ROUTE);
  NetlinkBody question(ifinfomsg{});
  question.put_bytes(IFLA_IFNAME, bytes_of(std::string_view(name.c_str(), name.size() + 1)));
  const auto [error, link] = links.ask(RTM_GETLINK, question);
  if (error != 0) throw std::system_error(error, std::generic_category());

  const auto header = header_of<ifinfomsg>(link);
  const auto mtu = header_of<std::uint32_t>(find_attribute(link, sizeof header, IFLA_MTU));
  const auto hop_limit = [](const std::string& key) {
    return static_cast<std::uint8_t>(read_sysctl(key, kUsualHopLimit));
  };
  const std::string ipv6 = "ipv6/conf/" + name;
  return {static_cast<std::uint32_t>(header.ifi_index),
          header.ifi_type == ARPHRD_ETHER,
          {.ipv4 = {mtu, hop_limit("ipv4/ip_default_ttl")},
           .ipv6 = {std::min(mtu, read_sysctl(ipv6 + "/mtu", mtu)), hop_limit(ipv6 + "/hop_limit")}}};
}

}  // namespace

OffloadDriver::OffloadDriver(Log& log) : log_(log) {
  if (const std::size_t removed = remove_stale_filters())
    log_.info("offload: removed {} TC filter{} of an earlier run", removed, removed == 1 ? "" : "s");
}

Setup OffloadDriver::follow(const std::vector<std::string>& devices, Machine machine) {
  earlier_problems_ = std::exchange(problems_, {});
  if (devices.empty()) {
    filters_.reset();
    return {State::off};
  }
  if (!filters_ && !load_program()) return {State::unavailable};

  for (const std::string& name : devices) attach(name, machine);
  restores_qdiscs_ = false;
  std::set<std::uint32_t> attached;
  for (const auto& [index, device] : machine.devices) attached.insert(index);
  filters_->keep_only(attached);
  machine.has_conntrack = has_conntrack_;
  machine.has_ipsec = has_ipsec_;
  const auto shared = std::make_shared<const Machine>(std::move(machine));
  return {.table = program_, .make_network_stack = [shared] { return make_network_stack(shared); }};
}

bool OffloadDriver::load_program() {
  if (const auto missing = missing_capabilities(); !missing.empty()) {
    warn_once(fmt::format("it needs {}", fmt::join(missing, " and ")));
    return false;
  }
  try {
    if (!program_) program_ = Program::load();
    filters_.emplace(program_);
  } catch (const std::system_error& error) {
    warn_once(fmt::format("{}{}", error.what(), advice_on_loading(error.code())));
    return false;
  }
  has_conntrack_ = Conntrack::is_available();
  has_ipsec_ = kernel_has_ipsec();
  return true;
}

void OffloadDriver::attach(const std::string& name, Machine& machine) {
  try {
    const FoundDevice device = find_device(name);
    if (!device.is_ethernet) return warn_once(fmt::format("{} is not an Ethernet device", name));
    const int error = filters_->attach(device.index, restores_qdiscs_);
    if (error == TcFilters::kQdiscDeleted) {
      warn_once(fmt::format("the qdisc on the ingress of {} has been deleted; add one, or reload", name));
    } else if (error != 0) {
      return warn_once(fmt::format("cannot add a TC filter to {}: {}; it needs the modules sch_ingress and cls_bpf",
                                   name, std::generic_category().message(error)));
    }
    machine.devices[device.index] = device.limits;
  } catch (const std::system_error& error) {
    warn_once(fmt::format("cannot find the device {}: {}", name, error.code().message()));
  }
}

void OffloadDriver::warn_once(const std::string& problem) {
  problems_.insert(problem);
  if (!earlier_problems_.contains(problem)) log_.warn("offload is not working, so the sockets carry on: {}", problem);
}

}  // namespace mesagate::offload
