#include "tests/support/memory_driver.hpp"

#include "base/wire.hpp"

namespace mesagate {

void MemoryDriver::send(TxBatch& batch, std::vector<RouteFailure>& /*route_failures*/) {
  auto in = monitor_.enter();
  for (const TxBatch::Run& run : batch.runs()) {
    std::optional<UpstreamRequest> socket;
    if (in->open.contains(run.egress->upstream))
      socket = in->upstreams.at(static_cast<std::size_t>(run.egress->upstream) - 1);
    for (const TxDatagram& sent : batch.messages(run)) {
      in->sent.push_back({*run.egress, std::string(text_of(sent.header)), std::string(text_of(sent.payload)), sent.tos,
                          *sent.to, socket});
    }
  }
}

UpstreamResult MemoryDriver::open_upstream(const UpstreamRequest& request) {
  auto in = monitor_.enter();
  if (in->open.size() >= in->limit) return {.drop_reason = DropReason::descriptor_limit};
  in->upstreams.push_back(request);
  return {.upstream = *in->open.insert(UpstreamId{in->upstreams.size()}).first};
}

UpstreamResult MemoryDriver::redirect_upstream(UpstreamId upstream, const UpstreamRequest& request) {
  monitor_.enter()->upstreams.at(static_cast<std::size_t>(upstream) - 1) = request;
  return {.upstream = upstream};
}

void MemoryDriver::close_upstream(UpstreamId upstream) {
  if (monitor_.enter()->open.erase(upstream) == 0) throw std::logic_error("the upstream socket is not open");
}

void MemoryDriver::receive(Datagram description, std::string_view payload) {
  description.payload = bytes_of(payload);
  batcher_.add(description);
}

void MemoryDriver::receive_from_client(const Address& client, const Address& local, std::string_view payload,
                                       std::uint8_t tos) {
  receive({.kind = Datagram::Kind::from_client, .tos = tos, .remote = client, .local = local}, payload);
}

void MemoryDriver::receive_from_host(UpstreamId upstream, std::string_view payload) {
  const UpstreamRequest request = monitor_.enter()->upstreams.at(static_cast<std::size_t>(upstream) - 1);
  receive({.kind = Datagram::Kind::from_host, .remote = request.host, .session = request.session, .upstream = upstream},
          payload);
}

std::vector<MemoryDriver::Sent> MemoryDriver::take_sent() { return std::exchange(monitor_.enter()->sent, {}); }

std::size_t MemoryDriver::open_upstreams() { return monitor_.enter()->open.size(); }

void MemoryDriver::limit_upstreams(std::size_t limit) { monitor_.enter()->limit = limit; }

}  // namespace mesagate
