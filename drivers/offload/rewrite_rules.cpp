#include "drivers/offload/rewrite_rules.hpp"

#include <sys/socket.h>

#include <numeric>

#include "base/wire.hpp"

namespace mesagate::offload {
namespace {

FlowKey key_of(const Address& source, const Address& destination) {
  FlowKey key{};
  auto* next = reinterpret_cast<std::uint8_t*>(key.words);
  for (const Address& end : {source, destination}) next = std::ranges::copy(end.ip.raw(), next).out;
  for (const Address& end : {source, destination}) next = std::ranges::copy(bytes_of_object(htons(end.port)), next).out;
  return key;
}

bpf_redir_neigh neighbour_of(const Ip& ip) {
  bpf_redir_neigh neighbour{};
  neighbour.nh_family = ip.is_v4() ? AF_INET : AF_INET6;
  std::memcpy(neighbour.ipv6_nh, ip.raw().data(), ip.raw().size());
  return neighbour;
}

Ip ip_of(const bpf_redir_neigh& neighbour) {
  return Ip::from_bytes(bytes_of_object(neighbour.ipv6_nh).first(neighbour.nh_family == AF_INET ? 4 : 16));
}

// A checksum is a sum of 16-bit words in ones' complement, which is arithmetic modulo 65535 in either byte order.
constexpr std::uint32_t kChecksumModulus = 0xffff;

std::uint64_t sum_of_addresses(const Side& side) {
  const FlowKey key = key_of({side.local.ip}, {side.remote.ip});
  return std::accumulate(std::begin(key.words), std::end(key.words), std::uint64_t{0});
}

std::uint64_t sum_of_ports(const Side& side) { return std::uint64_t{htons(side.local.port)} + htons(side.remote.port); }

std::uint32_t checksum_delta(std::uint64_t before, std::uint64_t after) {
  return static_cast<std::uint32_t>((after + kChecksumModulus - before % kChecksumModulus) % kChecksumModulus);
}

FlowRule rule_between(const Side& in, const KernelRoute& back, const Side& out, const KernelRoute& onward,
                      const HeaderPolicy& policy) {
  constexpr std::uint8_t kEcnBits = 0x03;
  const std::uint32_t header_bytes = (out.remote.ip.is_v4() ? 20 : 40) + 8;
  const std::uint32_t max_payload = std::max(onward.mtu, header_bytes) - header_bytes;
  return {.rewritten = key_of(out.local, out.remote),
          .next_hop = neighbour_of(onward.next_hop),
          .in_device = back.device,
          .out_device = onward.device,
          .mark = out.mark,
          .slot = 0,
          .address_delta = checksum_delta(sum_of_addresses(in), sum_of_addresses(out)),
          .port_delta = checksum_delta(sum_of_ports(in), sum_of_ports(out)),
          .max_payload = max_payload,
          .max_segment = policy.trains ? max_payload : 0,
          .hop_limit = onward.hop_limit,
          .kept_tos_bits = policy.dscp ? kEcnBits : std::uint8_t{0xff},
          .added_tos_bits = static_cast<std::uint8_t>(policy.dscp.value_or(0) << 2U),
          .dont_fragment = static_cast<std::uint8_t>(policy.fragment ? 0 : 1),
          .passes_up_handshakes = policy.passes_up_handshakes ? 1U : 0U};
}

template <class Plain>
bool same_bytes(const Plain& one, const Plain& other) {
  return std::ranges::equal(bytes_of_object(one), bytes_of_object(other));
}

}  // namespace

RewriteRules::RewriteRules(const Side& client, const KernelRoute& to_client, const Side& host,
                           const KernelRoute& to_host, const HeaderPolicy& policy)
    : client_(client),
      host_(host),
      request_key_(key_of(client.remote, client.local)),
      reply_key_(key_of(host.remote, host.local)),
      requests_(rule_between(client, to_client, host, to_host, policy)),
      replies_(rule_between(host, to_host, client, to_client, policy)) {}

// The keys need no comparing, because each is the reverse of what the other direction sends.
bool operator==(const RewriteRules& one, const RewriteRules& other) {
  return same_bytes(one.requests_, other.requests_) && same_bytes(one.replies_, other.replies_);
}

std::array<Ip, 2> RewriteRules::next_hops() const { return {ip_of(requests_.next_hop), ip_of(replies_.next_hop)}; }

}  // namespace mesagate::offload
