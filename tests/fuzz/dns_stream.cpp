// A client and three hosts send a Pipeline any bytes in any pieces, while time passes and the gateway upgrades. It must
// keep its bounds, write only whole messages, send no update twice, and come to an end once all are silent.
#include "config/load.hpp"
#include "router/router.hpp"
#include "tcp/dns/pipeline.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

class StreamRun {
 public:
  enum class Step : std::uint8_t { ask, client_bytes, answer, host_bytes, close, read, wait, upgrade, restore, shut };

  StreamRun() {
    static const auto config = std::make_shared<config::Config>(
        config::load_text("{interfaces: {in: {listen: '127.0.0.1:53'}}, routes: [{from: in, to: pool, protocol: dns}],"
                          " networks: {pool: {hosts: ['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3']}}}",
                          "fuzz", {}));
    router_.install(config, {{"in", {}}}, {});
    route_ = *router_.table().enter()->routes().match(flow_, {}, {});
  }

  void run(WireReader& in) {
    while (!in.rest().empty() && !pipeline_->is_over()) {
      take(choose(in, Step::shut), in);
      settle();
    }
    for (int round = 0; round < 10'000 && !pipeline_->is_over(); ++round) {
      read_answers();
      settle();
      if (!pipeline_->is_over()) now_ = pipeline_->next_due();
      settle();
    }
    ensure(pipeline_->is_over(), "a silent connection ends");
  }

 private:
  using Pipeline = tcp::Pipeline;

  void take(Step step, WireReader& in) {
    switch (step) {
      case Step::ask: return send(framed(take_blob(in)));
      case Step::client_bytes: return send(take_blob(in));
      case Step::read: return read_answers();
      case Step::wait: now_ += std::chrono::milliseconds(50) * in.get<std::uint8_t>(); return;
      case Step::upgrade: return upgrade();
      case Step::restore: fresh()->restore(take_blob(in), std::vector<HostChoice>(2), now_); return;
      case Step::shut: return pipeline_->note_end_of_input();
      default: return play_host(step, in);
    }
  }

  void send(const Blob& bytes) {
    if (pipeline_->wants_input()) pipeline_->receive(bytes);
  }

  void play_host(Step step, WireReader& in) {
    const auto& all = pipeline_->upstreams();
    if (all.empty()) return;
    const auto& [id, upstream] = *std::next(all.begin(), static_cast<int>(in.get<std::uint8_t>() % all.size()));
    if (step == Step::close) return pipeline_->note_closed(Pipeline::UpstreamId{id}, now_);
    Blob bytes = take_blob(in);
    if (step == Step::answer) bytes = framed(bytes);
    if (pipeline_->wants_input_from(id)) pipeline_->receive_from(id, bytes, now_);
  }

  void read_answers() {
    tcp::StreamBuffer answers;
    answers.append(pipeline_->unsent());
    if (!answers.empty()) pipeline_->note_sent(answers.size(), now_);
    while (const auto message = answers.first_message()) answers.remove_message(*message);
    ensure(answers.empty(), "the client gets only whole messages");
  }

  void upgrade() {
    std::vector<Pipeline::UpstreamId> ids;
    std::vector<HostChoice> hosts;
    for (const auto& [id, upstream] : pipeline_->upstreams()) {
      ids.push_back(id);
      hosts.push_back(upstream.host);
    }
    const Blob state = pipeline_->save(ids);
    const Blob unsent(pipeline_->unsent().begin(), pipeline_->unsent().end());
    pipeline_ = fresh();
    ensure(pipeline_->restore(state, hosts, now_), "what was saved can be restored");
    ensure(std::ranges::equal(unsent, pipeline_->unsent()), "an upgrade keeps the unsent answers");
  }

  /// Does what DnsConnection does after each event.
  void settle() {
    pipeline_->advance(now_);
    ensure(pipeline_->is_over() || pipeline_->next_due() > now_, "the timer never spins");
    std::size_t awaited = 0;
    std::set<const void*> updates;
    for (const auto& [id, upstream] : pipeline_->upstreams()) {
      pipeline_->note_sent_to(id, upstream.output.size());
      awaited += upstream.awaited.size();
      for (const auto& [given_id, what] : upstream.awaited)
        ensure(what.query->parsed.is_repeatable() || updates.insert(what.query).second, "one host has an update");
    }
    ensure(awaited <= Pipeline::kMostQueries * dns::Attempts::kMost, "the open queries are bounded");
  }

  static Blob framed(const Blob& message) {
    WireBuilder out;
    put_blob(out, message);
    return out.bytes;
  }
  std::unique_ptr<Pipeline> fresh() { return std::make_unique<Pipeline>(router_, events_, flow_, route_, now_); }

  Router router_{silent_log(), {}};
  Monitor<EventCounts> events_{"events"};
  Flow flow_{.client = {Ip::broadcast(), 1}, .local = {Ip::from(in_addr{htonl(INADDR_LOOPBACK)}), 53}};
  RouteMatcher::Entry route_;
  Clock::time_point now_ = Clock::now();
  std::unique_ptr<Pipeline> pipeline_ = fresh();
};

void run_dns_stream(Bytes input) {
  WireReader in(input);
  StreamRun().run(in);
}

std::vector<Blob> dns_stream_seeds() {
  using Step = StreamRun::Step;
  std::vector<Blob> seeds;
  for (const std::uint16_t type : {std::uint16_t{1}, dns::Query::kTkey, dns::Query::kIxfr, dns::Query::kAxfr}) {
    const Blob query = dns::make_query(0, Blob{1, 'a', 0}, type);
    WireBuilder answer{{}, query};
    answer.bytes.at(2) |= 0x80U;
    answer.bytes.at(7) = 1;
    answer.put_bytes(Blob{0, 0, 6, 0, 1, 0, 0, 0, 0, 0, 6, 0, 0, 0, 0, 0, 7});  // an SOA, up to its serial
    WireBuilder out;
    out.put(Step::ask);
    put_blob(out, query);
    for (const Step between : {Step::upgrade, Step::read}) {
      out.put_bytes(blob_of(Step::answer, 0));
      put_blob(out, answer.bytes);
      out.put(between);
    }
    seeds.push_back(out.bytes);
  }
  return seeds;
}

}  // namespace

Target dns_stream_target() { return {"dns-stream", run_dns_stream, dns_stream_seeds}; }

}  // namespace mesagate::fuzz
