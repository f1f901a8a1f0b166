#include "router/filters/echo_filter.hpp"

namespace mesagate {
namespace {

/// A key for the sender of this flow. With `port` 0, all flows of one address share it.
std::uint64_t hash_source(const Hasher& hasher, const Flow& flow, std::uint16_t port) {
  std::array<std::uint8_t, 32> buffer{};
  WireWriter out(buffer);
  out.put(flow.driver);
  out.put(flow.origin);
  out.put_address({flow.client.ip, port});
  return hasher(out.written());
}

std::uint64_t segment_of(const Flow& flow) {
  return static_cast<std::uint64_t>(flow.driver) ^ static_cast<std::uint64_t>(flow.origin);
}

// The interfaces of one relay may have different ports, but each port of a range is relayed by itself.
std::uint64_t key_of(std::uint64_t bytes, const Flow& flow, const RelayMap::Place& place) {
  return bytes + place.relay + flow.local.port - place.first_port;
}

}  // namespace

void EchoFilter::configure(RelayMap relays) { std::swap(tables_.enter()->map, relays); }

bool EchoFilter::admits(const Flow& flow, bool needs_own_answer, Bytes payload, Clock::time_point now) {
  const std::uint64_t bytes = hasher_(payload);
  const std::uint64_t sender = hash_source(hasher_, flow, flow.client.port);
  auto tables = tables_.enter();
  const RelayMap::Place place = tables->map.place_of(flow);
  Episode& episode = episode_of(*tables, flow, key_of(bytes, flow, place), sender, now);
  const bool may_be_ring = place.is_transparent && only_repeats(*tables, sender + place.relay, episode, now);
  if (may_be_ring || place.may_hear_itself || segment_of(flow) != episode.first_segment)
    episode.limited_until = now + 2 * kMemory;
  if (comes_back(*tables, flow, episode.key, now)) return false;
  if (sender != episode.first_sender) {
    if (!needs_own_answer || !admits_other(*tables, flow, episode, now)) return false;
  }
  if (now >= episode.counted_until) {
    episode.counted_until = now + kMemory;
    episode.repeats = 0;
  }
  if (episode.repeats >= kRepeats && now < episode.limited_until) return false;
  if (episode.overheard != 0 && episode.passes >= episode.overheard + kLongestBurst) return false;
  ++episode.repeats;
  if (episode.overheard != 0) ++episode.passes;
  episode.until = now + kMemory;
  return true;
}

// What is overheard after the bytes have passed is either a copy, such as our own broadcast, or the
// original, which its copy has overtaken. Copies keep pace with the passes, and an original does not.
void EchoFilter::overhear(const Flow& flow, std::span<const Datagram> datagrams, Clock::time_point now) {
  const RelayMap::Place place = tables_.enter()->map.place_of(flow);
  if (!place.is_target) return;
  const std::uint64_t sender = hash_source(hasher_, flow, flow.client.port);
  for (const Datagram& datagram : datagrams) {
    const std::uint64_t key = key_of(hasher_(datagram.payload), flow, place);
    auto tables = tables_.enter();
    Episode& episode = episode_of(*tables, flow, key, sender, now);
    if (sender != episode.first_sender) {
      ++episode.overheard;
      continue;
    }
    episode.until = now + kMemory;
    origin_of(*tables, flow, key, now).until = now + kOverheardMemory;
  }
}

EchoFilter::Episode& EchoFilter::episode_of(Tables& tables, const Flow& flow, std::uint64_t key, std::uint64_t sender,
                                            Clock::time_point now) {
  Episode& episode = tables.episodes.find(key);
  if (now >= episode.until)
    episode = {.key = key, .began = now, .first_sender = sender, .first_segment = segment_of(flow)};
  return episode;
}

bool EchoFilter::only_repeats(Tables& tables, std::uint64_t sender, const Episode& episode, Clock::time_point now) {
  Mark& stream = tables.streams.find(sender);
  if (episode.began == now) stream.until = now + 2 * kMemory;
  return now >= stream.until;
}

EchoFilter::Origin& EchoFilter::origin_of(Tables& tables, const Flow& flow, std::uint64_t bytes,
                                          Clock::time_point now) const {
  const std::array key{bytes, hasher_(flow.client.ip.bytes), std::uint64_t{flow.client.port}};
  Origin& origin = tables.origins.find(hasher_(bytes_of_object(key)));
  if (now >= origin.until) origin = {.key = origin.key, .segment = segment_of(flow)};
  return origin;
}

// A transparent relay keeps the sender's address. So the same bytes from the same address and port, but on another
// segment, are a copy: another relay's, or our own broadcast, which the kernel hands back to us.
//
// If another relay's copy overtakes the original, we take the wrong segment for the sender's, and the two relays pass
// the bytes round and round. A true sender's repeats each bring a copy, so passes that outrun the copies are that loop.
bool EchoFilter::comes_back(Tables& tables, const Flow& flow, std::uint64_t bytes, Clock::time_point now) const {
  Origin& origin = origin_of(tables, flow, bytes, now);
  if (origin.segment != segment_of(flow)) {
    ++origin.copies;
    return true;
  }
  if (origin.copies != 0 && origin.passes >= origin.copies + kOthersRepeats) return true;
  ++origin.passes;
  origin.until = now + kMemory;
  return false;
}

bool EchoFilter::admits_other(Tables& tables, const Flow& flow, const Episode& episode, Clock::time_point now) const {
  constexpr std::chrono::minutes kRelayMemory{10};
  const std::uint64_t address = hash_source(hasher_, flow, 0);
  Mark& relay = tables.relays.find(address);
  if (now < relay.until) return false;

  const std::array key{episode.key, static_cast<std::uint64_t>(episode.began.time_since_epoch().count()), address};
  OtherSender& other = tables.others.find(hasher_(bytes_of_object(key)));
  other.until = now + kMemory;
  if (other.repeats == 0) other.port = flow.client.port;
  // A relay makes a new session for each lap of a loop, so on the far segment the bytes come from ever new ports.
  if (flow.client.port != other.port && segment_of(flow) != episode.first_segment) {
    relay.until = now + kRelayMemory;
    return false;
  }
  if (other.repeats == kOthersRepeats) return false;
  ++other.repeats;
  return true;
}

}  // namespace mesagate
