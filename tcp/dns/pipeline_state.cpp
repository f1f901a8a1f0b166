// What an upgrade keeps of a Pipeline. A later release may add fields at the end, where this one ignores them.
#include <algorithm>

#include "tcp/dns/pipeline.hpp"

namespace mesagate::tcp {
namespace {

void put_flag(WireBuilder& out, bool flag) { out.put(static_cast<std::uint8_t>(flag)); }
bool get_flag(WireReader& in) { return in.get<std::uint8_t>() != 0; }

void put_buffer(WireBuilder& out, const StreamBuffer& buffer) { out.put_text<std::uint32_t>(text_of(buffer.bytes())); }
StreamBuffer get_buffer(WireReader& in) {
  StreamBuffer buffer;
  buffer.append(in.get_bytes(in.get<std::uint32_t>()));
  return buffer;
}

}  // namespace

Blob Pipeline::save(std::span<const UpstreamId> connected) const {
  WireBuilder out;
  for (const bool flag : {is_first_query_, has_input_ended_ || ending_, has_bad_input_, has_given_up_})
    put_flag(out, flag);
  out.put(static_cast<std::uint64_t>(last_progress_.time_since_epoch().count()));
  for (const StreamBuffer* buffer : {&input_, &output_, &postponed_}) put_buffer(out, *buffer);

  std::vector<const OpenQuery*> under_way;
  for (const UpstreamId id : connected) {
    const Upstream& upstream = upstreams_.at(id);
    const OpenQuery* query = upstream.awaited.empty() ? nullptr : upstream.awaited.begin()->second.query;
    const bool has_unrepeatable = query != nullptr && !query->parsed.is_repeatable();
    put_flag(out, has_unrepeatable || upstream.transfer);
    if (!has_unrepeatable && !upstream.transfer) continue;
    put_buffer(out, upstream.input);
    put_buffer(out, upstream.output);
    put_flag(out, upstream.transfer.has_value());
    if (upstream.transfer) {
      out.put(upstream.transfer->serial);
      out.put(upstream.transfer->soa_records);
    } else {
      out.put_text<std::uint16_t>(text_of(under_way.emplace_back(query)->message));
    }
  }

  StreamBuffer to_ask;
  for (const OpenQuery& query : queries_) {
    if (!query.is_answered && std::ranges::count(under_way, &query) == 0) to_ask.append_message(query.message);
  }
  put_buffer(out, to_ask);
  return std::move(out.bytes);
}

bool Pipeline::restore(Bytes state, std::span<const HostChoice> hosts, Clock::time_point now) {
  WireReader in(state);
  for (bool* flag : {&is_first_query_, &has_input_ended_, &has_bad_input_, &has_given_up_}) *flag = get_flag(in);
  const Clock::time_point last_progress{Duration(in.get_up_to<std::uint64_t>(INT64_MAX))};
  last_progress_ = std::min(last_progress, now);
  for (StreamBuffer* buffer : {&input_, &output_, &postponed_}) *buffer = get_buffer(in);

  for (const HostChoice& host : hosts) {
    const UpstreamId id = next_upstream_++;
    if (!get_flag(in)) continue;
    Upstream& upstream = add_upstream(id, host, Upstream::Use::dedicated);
    upstream.input = get_buffer(in);
    upstream.output = get_buffer(in);
    upstream.has_sent = true;
    if (get_flag(in)) {
      upstream.transfer = {.serial = in.get<std::uint32_t>(), .soa_records = in.get<std::uint64_t>()};
      continue;
    }
    const std::optional<dns::Query> query = dns::read_query(in.get_bytes(in.get<std::uint16_t>()));
    if (!query) return false;
    upstream.awaited[dns::id_of(query->message)] = {&queries_.emplace_back(*query, now)};
  }

  StreamBuffer to_ask = get_buffer(in);
  while (const std::optional<dns::Query> query = dns::read_query(to_ask.first_message().value_or(Bytes()))) {
    open(*query, now);
    to_ask.remove_message(query->message);
  }
  return in.ok() && to_ask.empty();
}

}  // namespace mesagate::tcp
