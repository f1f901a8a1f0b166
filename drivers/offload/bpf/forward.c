// The TC program. It sees each packet that enters an offloaded device. If a rule matches, it rewrites the headers to
// what the gateway's socket would have sent, and sends the packet out. Whatever it is unsure of goes up to the sockets.
//
// The sockets are slower, so a datagram that went up could be overtaken. The program therefore counts those, the daemon
// counts them off once it has sent them, and until none is left the rest of the flow goes up too.
//
// Without CAP_PERFMON, the kernel puts a speculation barrier after every write to the program's stack. So the usual
// packet is read and rewritten in place, and its own bytes are the key of the look-up.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "maps.h"

#define INLINE static inline __attribute__((always_inline))

enum {
  kPassUp = TC_ACT_UNSPEC,  // on to the next filter, and then to the stack
  kDontFragment = 0x4000,
  kMoreFragments = 0x2000,
  kFragmentOffset = 0x1fff,
  kFragmentOffsetV6 = 0xfff8,
  kIcmpHeaderBytes = 8,
  kLongestPaddedFrame = 64,
};

#define RULE_TABLE(key_words)                     \
  struct {                                        \
    __uint(type, BPF_MAP_TYPE_HASH);              \
    __uint(map_flags, BPF_F_NO_PREALLOC);         \
    __uint(max_entries, 2 * kMostOffloadedFlows); \
    __uint(key_size, 4 * (key_words));            \
    __uint(value_size, sizeof(struct FlowRule));  \
  }
RULE_TABLE(kKeyWordsV4) rules_v4 SEC(".maps");
RULE_TABLE(kKeyWordsV6) rules_v6 SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(map_flags, BPF_F_MMAPABLE);
  __uint(max_entries, 2 * kMostOffloadedFlows);
  __type(key, __u32);
  __type(value, struct FlowSlot);
} slots SEC(".maps");

// Each function is compiled once for each family, with `v6` as a constant.
INLINE __u32 ip_header_bytes(bool v6) { return v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr); }
INLINE __u32 address_bytes(bool v6) { return v6 ? 16 : 4; }
INLINE __u32 all_header_bytes(bool v6) { return ETH_HLEN + ip_header_bytes(v6) + sizeof(struct udphdr); }
/// Both IP headers end with the two addresses, and the ports follow.
INLINE __u32 key_offset(bool v6) { return ip_header_bytes(v6) - 2 * address_bytes(v6); }
INLINE __u8 icmp_protocol(bool v6) { return v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP; }

INLINE const struct FlowRule* find_rule(bool v6, const void* key) {
  return v6 ? bpf_map_lookup_elem(&rules_v6, key) : bpf_map_lookup_elem(&rules_v4, key);
}

// The unusual packets, all of which go up.

INLINE bool is_extension_header(__u8 protocol) {
  return protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_DSTOPTS;
}

/// Returns the offset of the header that follows the IP header at `ip`, and sets its protocol. It looks past options,
/// and past one extension header (RFC 8200, section 4). It returns 0 for a later fragment, which has no such header.
INLINE __u32 find_transport(struct __sk_buff* skb, bool v6, __u32 ip, __u8* protocol) {
  if (!v6) {
    struct iphdr header = {};
    if (bpf_skb_load_bytes(skb, ip, &header, sizeof header) != 0) return 0;
    *protocol = header.protocol;
    return (header.frag_off & bpf_htons(kFragmentOffset)) == 0 ? ip + 4U * header.ihl : 0;
  }
  const __u32 next = ip + ip_header_bytes(v6);
  if (bpf_skb_load_bytes(skb, ip + __builtin_offsetof(struct ipv6hdr, nexthdr), protocol, 1) != 0) return 0;
  if (!is_extension_header(*protocol)) return next;

  struct {
    __u8 protocol;
    __u8 length;
    __be16 fragment;
  } extension = {};
  if (bpf_skb_load_bytes(skb, next, &extension, sizeof extension) != 0) return 0;
  const bool is_fragment = *protocol == IPPROTO_FRAGMENT;
  *protocol = extension.protocol;
  if (!is_fragment) return next + 8 + 8U * extension.length;
  return (extension.fragment & bpf_htons(kFragmentOffsetV6)) == 0 ? next + 8 : 0;
}

/// The rule that the datagram with these headers matches or, if `answer`, that an answer to it would match.
INLINE const struct FlowRule* find_rule_at(struct __sk_buff* skb, bool v6, __u32 ip, __u32 udp, bool answer) {
  struct FlowKey key = {};
  const __u32 size = address_bytes(v6);
  char* addresses = (char*)key.words;
  char* ports = addresses + size + size;
  for (__u32 end = 0; end < 2; ++end) {
    const __u32 from = answer ? 1 - end : end;
    if (bpf_skb_load_bytes(skb, ip + key_offset(v6) + from * size, &addresses[end ? size : 0], size) != 0) return 0;
    if (bpf_skb_load_bytes(skb, udp + from * 2, &ports[end ? 2 : 0], 2) != 0) return 0;
  }
  return find_rule(v6, &key);
}

// If ICMP says that a datagram of ours was too large (RFC 1191, RFC 8201), the kernel is about to learn a smaller MTU.
// That direction goes through the sockets until the daemon has looked at its path again.
INLINE void notice_smaller_mtu(struct __sk_buff* skb, bool v6, __u32 offset) {
  struct {
    __u8 type;
    __u8 code;
  } icmp = {};
  if (bpf_skb_load_bytes(skb, offset, &icmp, sizeof icmp) != 0) return;
  if (v6 ? icmp.type != 2 : icmp.type != 3 || icmp.code != 4) return;

  __u8 protocol = 0;
  const __u32 quoted = offset + kIcmpHeaderBytes;
  const __u32 udp = find_transport(skb, v6, quoted, &protocol);
  const struct FlowRule* opposite = udp != 0 && protocol == IPPROTO_UDP ? find_rule_at(skb, v6, quoted, udp, true) : 0;
  if (!opposite) return;
  const __u32 index = opposite->slot ^ 1U;
  struct FlowSlot* slot = bpf_map_lookup_elem(&slots, &index);
  if (slot) slot->lease_ends = 0;
}

/// For ICMP, and for fragments and datagrams with options, which must keep their places in their flows.
INLINE int pass_up_unusual(struct __sk_buff* skb, bool v6) {
  __u8 protocol = 0;
  const __u32 transport = find_transport(skb, v6, ETH_HLEN, &protocol);
  if (transport != 0 && protocol == icmp_protocol(v6)) notice_smaller_mtu(skb, v6, transport);
  if (transport == 0 || protocol != IPPROTO_UDP) return kPassUp;
  const struct FlowRule* rule = find_rule_at(skb, v6, ETH_HLEN, transport, false);
  struct FlowSlot* slot = rule && rule->in_device == skb->ifindex ? bpf_map_lookup_elem(&slots, &rule->slot) : 0;
  if (slot) __sync_fetch_and_add(&slot->in_sockets, 1);
  return kPassUp;
}

// The usual packet.

// These bound the part of the packet that can be read in place. They are volatile so that the compiler merges no two
// checks of the bounds: without CAP_PERFMON, the verifier of Linux 6.1 refuses a check whose outcome it knows.
// NOLINTBEGIN(performance-no-int-to-ptr): this is how the kernel gives them
INLINE char* start_of_data(const volatile struct __sk_buff* skb) { return (char*)(long)skb->data; }
INLINE char* end_of_data(const volatile struct __sk_buff* skb) { return (char*)(long)skb->data_end; }
// NOLINTEND(performance-no-int-to-ptr)

/// Adds in ones' complement (RFC 1071).
INLINE __u16 fold(__u64 sum) {
  sum = (sum & 0xffff) + (sum >> 16);
  sum = (sum & 0xffff) + (sum >> 16);
  return (__u16)(sum + (sum >> 16));
}

/// The checksum of an IPv4 header without options. It is 0 for a header that holds the right one.
INLINE __u16 checksum_of(const __u32* ip) { return (__u16)~fold((__u64)ip[0] + ip[1] + ip[2] + ip[3] + ip[4]); }

INLINE bool is_plain(bool v6, const void* ip) {
  if (v6) return !is_extension_header(((const struct ipv6hdr*)ip)->nexthdr);
  const struct iphdr* header = ip;
  return header->ihl == 5 && (header->frag_off & bpf_htons(kMoreFragments | kFragmentOffset)) == 0;
}

/// Where the IP packet ends, counted from the start of the frame.
INLINE __u32 end_of(bool v6, const void* ip) {
  if (v6) return ETH_HLEN + ip_header_bytes(v6) + bpf_ntohs(((const struct ipv6hdr*)ip)->payload_len);
  return ETH_HLEN + bpf_ntohs(((const struct iphdr*)ip)->tot_len);
}

// The stack has checked nothing yet. A wrong UDP checksum needs no check, because rewriting leaves it just as wrong.
INLINE bool is_well_formed(const struct __sk_buff* skb, bool v6, const void* ip, const struct udphdr* udp) {
  const __u32 length = bpf_ntohs(udp->len);
  if (((const struct iphdr*)ip)->version != (v6 ? 6 : 4) || length < sizeof *udp) return false;
  if (ETH_HLEN + ip_header_bytes(v6) + length > end_of(v6, ip) || end_of(v6, ip) > skb->len) return false;
  return v6 ? udp->check != 0 : checksum_of(ip) == 0;
}

/// Whether bytes follow the payload, other than the padding of a short frame. The stack would cut them off.
INLINE bool has_trailer(const struct __sk_buff* skb, bool v6, const void* ip, __u32 payload) {
  const __u32 end = all_header_bytes(v6) + payload;
  return end != end_of(v6, ip) || (skb->len > end && skb->len > kLongestPaddedFrame);
}

/// Whether a long header of QUIC version 1 or 2 begins there.
INLINE bool has_long_header_at(struct __sk_buff* skb, __u32 offset) {
  __u8 start[5] = {};
  if (bpf_skb_load_bytes(skb, offset, start, sizeof start) != 0) return false;
  const __u32 version = (__u32)start[1] << 24 | (__u32)start[2] << 16 | (__u32)start[3] << 8 | start[4];
  return (start[0] & 0x80) != 0 && (version == 1 || version == 0x6b3343cf);
}

// Of a train it looks at the first datagram, and at the last, which is where a hello of another size than the others
// stands. Without CAP_PERFMON, the verifier of Linux 6.1 accepts no loop here. It is not inlined, so that other flows
// need no more of the stack.
static __attribute__((noinline)) bool has_quic_handshake(struct __sk_buff* skb, __u32 offset) {
  const __u32 last = offset + skb->gso_size * (skb->gso_segs - 1);
  return has_long_header_at(skb, offset) || (last != offset && has_long_header_at(skb, last));
}

/// Counts the packet, either as carried or as passed up, and returns whether it is to be carried.
INLINE bool admit(const struct __sk_buff* skb, const struct FlowRule* rule, struct FlowSlot* slot, __u32 payload,
                  bool may_carry) {
  // A train is many datagrams of one size behind one header. Only its last may be shorter.
  const __u32 step = skb->gso_size;
  const __u32 datagrams = step != 0 ? (payload + step - 1) / step : 1;
  const bool fits = step != 0 ? step <= rule->max_segment && datagrams == skb->gso_segs : payload <= rule->max_payload;
  if (may_carry && fits && slot->in_sockets == 0) {
    slot->last_seen = bpf_ktime_get_coarse_ns();
    const __u64 count = (__u64)datagrams << kTallyPacketsShift | payload;
    if (slot->last_seen < slot->lease_ends) return __sync_fetch_and_add(&slot->tally, count) >> kTallyClosedShift == 0;
  }
  __sync_fetch_and_add(&slot->in_sockets, datagrams);
  return false;
}

INLINE void rewrite_ipv4(const struct __sk_buff* skb, struct iphdr* ip, const struct FlowRule* rule,
                         struct FlowSlot* slot) {
  for (int word = 0; word < kKeyWordsV4; ++word) ((__u32*)ip)[3 + word] = rule->rewritten.words[word];
  ip->tos = (ip->tos & rule->kept_tos_bits) | rule->added_tos_bits;
  ip->id = bpf_htons((__u16)slot->next_id);
  slot->next_id += skb->gso_size != 0 ? skb->gso_segs : 1;
  ip->frag_off = rule->dont_fragment ? bpf_htons(kDontFragment) : 0;
  ip->ttl = rule->hop_limit;
  ip->check = 0;
  ip->check = checksum_of((const __u32*)ip);
}

// The first word holds the version, the traffic class and the flow label. The label is the same for the whole flow
// (RFC 6437, section 3), and is not the sender's. Some cards leave a sum of the whole packet with it, and since IPv6
// has no header checksum to make up for the changes, that sum must be told of them.
INLINE void rewrite_ipv6(struct __sk_buff* skb, struct ipv6hdr* ip, const struct FlowRule* rule) {
  __u32* words = (__u32*)ip;
  const __u64 taken_away = (__u64)~words[0] + ~words[1];
  const __u32 tos = (bpf_ntohl(words[0]) >> 20 & rule->kept_tos_bits) | rule->added_tos_bits;
  const __u32 label = (rule->address_delta << 4 ^ rule->port_delta) & 0xfffff;
  words[0] = bpf_htonl(6U << 28 | tos << 20 | label);
  ip->hop_limit = rule->hop_limit;
  for (int word = 0; word < kKeyWordsV6; ++word) words[2 + word] = rule->rewritten.words[word];
  bpf_csum_update(skb, fold(taken_away + words[0] + words[1] + rule->address_delta));
}

// The kernel must be told which change concerns the pseudo-header, because a checksum that is left for the device to
// finish covers nothing else so far. A checksum of zero means that there is none (RFC 768), and stays zero.
INLINE void mend_udp_checksum(struct __sk_buff* skb, bool v6, const struct FlowRule* rule) {
  const __u32 offset = ETH_HLEN + ip_header_bytes(v6) + __builtin_offsetof(struct udphdr, check);
  bpf_l4_csum_replace(skb, offset, 0, rule->address_delta, BPF_F_MARK_MANGLED_0 | BPF_F_PSEUDO_HDR);
  bpf_l4_csum_replace(skb, offset, 0, rule->port_delta, BPF_F_MARK_MANGLED_0);
}

INLINE int forward(struct __sk_buff* skb, bool v6) {
  // Some drivers leave the headers in a page. A train is never pulled, because on some kernels that breaks it.
  if (start_of_data(skb) + all_header_bytes(v6) > end_of_data(skb) && skb->gso_size == 0)
    bpf_skb_pull_data(skb, all_header_bytes(v6));
  char* frame = start_of_data(skb);
  if (frame + all_header_bytes(v6) > end_of_data(skb)) return kPassUp;
  void* ip = frame + ETH_HLEN;
  const __u8 protocol = v6 ? ((struct ipv6hdr*)ip)->nexthdr : ((struct iphdr*)ip)->protocol;
  if (!is_plain(v6, ip) || protocol == icmp_protocol(v6)) return pass_up_unusual(skb, v6);
  if (protocol != IPPROTO_UDP) return kPassUp;

  const struct FlowRule* rule = find_rule(v6, (char*)ip + key_offset(v6));
  if (!rule || rule->in_device != skb->ifindex) return kPassUp;
  struct FlowSlot* slot = bpf_map_lookup_elem(&slots, &rule->slot);
  const struct udphdr* udp = (struct udphdr*)((char*)ip + ip_header_bytes(v6));
  if (!slot || !is_well_formed(skb, v6, ip, udp)) return kPassUp;
  const __u32 payload = bpf_ntohs(udp->len) - (__u32)sizeof *udp;
  const bool may_carry = !has_trailer(skb, v6, ip, payload) &&
                         !(rule->passes_up_handshakes && has_quic_handshake(skb, all_header_bytes(v6)));
  if (!admit(skb, rule, slot, payload, may_carry)) return kPassUp;

  v6 ? rewrite_ipv6(skb, ip, rule) : rewrite_ipv4(skb, ip, rule, slot);
  mend_udp_checksum(skb, v6, rule);
  skb->mark = rule->mark;
  // Given the next hop, the kernel looks up no route and needs no ip_forward. It asks for an unknown neighbour, and
  // holds the packet meanwhile.
  return (int)bpf_redirect_neigh(rule->out_device, (void*)&rule->next_hop, sizeof rule->next_hop, 0);
}

// A tagged frame is seen again, without its tag, if its VLAN device is offloaded.
SEC("tc")
int mesagate(struct __sk_buff* skb) {
  if (skb->pkt_type != PACKET_HOST || skb->vlan_present) return kPassUp;
  if (skb->protocol == bpf_htons(ETH_P_IP)) return forward(skb, false);
  return skb->protocol == bpf_htons(ETH_P_IPV6) ? forward(skb, true) : kPassUp;
}
