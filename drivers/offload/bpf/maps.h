// What the TC program and the daemon share. Each offloaded flow has two rules, one for each direction, in a hash table.
// Each rule has a slot in an array, which the daemon maps into its memory and so reads without a system call.
#pragma once

#include <linux/bpf.h>
#include <linux/types.h>

// NOLINTBEGIN(modernize-avoid-c-arrays): this file is C too

/// The source, the destination and their ports, just as they follow each other in a packet. IPv4 uses three words.
struct FlowKey {
  __be32 words[9];
};
enum { kKeyWordsV4 = 3, kKeyWordsV6 = 9 };

/// How the datagrams of one direction leave. A rule never changes while it is in the table.
struct FlowRule {
  struct FlowKey rewritten;
  struct bpf_redir_neigh next_hop;
  __u32 in_device;
  __u32 out_device;
  __u32 mark;
  __u32 slot;           // the opposite direction has slot ^ 1
  __u32 address_delta;  // what the new addresses add to a checksum (RFC 1624)
  __u32 port_delta;
  __u32 max_payload;  // of one datagram that needs no fragmenting
  __u32 max_segment;  // the same for a datagram in a train, or 0 if no train may leave
  __u8 hop_limit;
  __u8 kept_tos_bits;
  __u8 added_tos_bits;
  __u8 dont_fragment;
  __u32 passes_up_handshakes;
};

/// Times are in nanoseconds of CLOCK_MONOTONIC. A slot fills a cache line, because two CPUs may serve the directions.
struct FlowSlot {
  __u64 tally;       // what the program has carried since the daemon last looked; see below
  __u64 last_seen;   // when it last had a datagram to carry
  __u64 lease_ends;  // it carries nothing after this time, and sets it to 0 if it doubts the path
  __u32 in_sockets;  // datagrams that it has passed up, and that the daemon has not sent on yet
  __u32 next_id;     // for the IPv4 header
  __u64 unused[4];
};

// NOLINTEND(modernize-avoid-c-arrays)

// A tally holds bytes in its low bits, then datagrams, and at the top a bit that says that the rule is withdrawn.
// So one atomic addition counts a packet and learns whether it may go, and no count is lost at a withdrawal.
// One lease is too short for either count to overflow, below 16 million datagrams or 270 Gbit a second in one flow.
enum { kTallyPacketsShift = 37, kTallyClosedShift = 63 };

enum { kMostOffloadedFlows = 65536 };
