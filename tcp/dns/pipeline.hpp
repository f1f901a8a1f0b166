// The DNS queries of one client's TCP connection (RFC 7766). Bytes and time come in as arguments, and DnsConnection
// makes its sockets follow what it finds here.
//
// Each query is balanced by itself, by dns::Attempts, and its answer goes back as soon as it is there. The client has
// upstream connections of its own. Ordinary queries share one for each host, under ids that are given here. A zone
// transfer, a message that must not be repeated, and one whose signature covers its id each go unchanged over a
// dedicated one.
#pragma once

#include <list>
#include <map>

#include "packet/event_counters.hpp"
#include "router/queries/attempts.hpp"
#include "router/router_view.hpp"
#include "tcp/dns/stream_buffer.hpp"
#include "tcp/dns/zone_transfer.hpp"

namespace mesagate::tcp {

class Pipeline {
  struct OpenQuery;

 public:
  // At any of these four bounds, the client's next query waits.
  static constexpr std::size_t kMostQueries = 128;
  static constexpr std::size_t kMostQueryBytes = 64 * 1024UL;
  static constexpr std::size_t kMostDedicated = 8;
  static constexpr std::size_t kMostUnsent = 256 * 1024UL;
  /// Zone transfers pause at this many unsent bytes, which leaves room for other answers.
  static constexpr std::size_t kTransferWindow = 64 * 1024UL;
  /// How long an answer is awaited, and how long at least a transfer or unsent answers may stand still.
  static constexpr std::chrono::seconds kPatience{30};
  /// Resolvers take few connections, so an idle one is soon closed, and at once if the client has many.
  static constexpr std::chrono::seconds kUpstreamIdle{2};
  static constexpr std::size_t kManyUpstreams = 16;

  using UpstreamId = std::uint64_t;
  /// A connection to a host. Its socket is to be dialled when it appears in upstreams(), and closed when it is gone.
  struct Upstream {
    enum class Use : std::uint8_t { shared, dedicated, retired };
    struct Awaited {
      OpenQuery* query = nullptr;
      std::size_t attempt = 0;
    };
    [[nodiscard]] bool is_idle() const { return awaited.empty() && !transfer; }

    HostChoice host{};  // after an upgrade it has only the address, and the state if the host is still listed
    Use use = Use::shared;
    Lease<HostState> lease{};  // of a dedicated one, so that its host does not count as drained
    StreamBuffer input{};
    StreamBuffer output{};
    std::map<std::uint16_t, Awaited> awaited{};  // by the id that the host was given
    std::optional<ZoneTransfer> transfer{};      // once its first message has gone to the client
    std::uint16_t next_id = 0;
    bool has_sent = false;
    bool has_answered = false;
    Clock::time_point last_answer{};
  };

  struct Ending {
    EventName reason;
    bool with_reset = false;
  };

  /// The flow and the route must outlive it, and may change.
  Pipeline(RouterView& router, Monitor<EventCounts>& events, const Flow& flow, const RouteMatcher::Entry& route,
           Clock::time_point now)
      : router_(router), events_(events), flow_(flow), route_(route), last_progress_(now) {}

  // The client's side.
  [[nodiscard]] bool wants_input() const { return !has_input_ended_ && !ending_ && !input_.first_message(); }
  void receive(Bytes bytes) { input_.append(bytes); }
  void note_end_of_input() { has_input_ended_ = true; }
  [[nodiscard]] Bytes unsent() const { return output_.bytes(); }
  void note_sent(std::size_t count, Clock::time_point now);

  // The hosts' side.
  [[nodiscard]] const std::map<UpstreamId, Upstream>& upstreams() const { return upstreams_; }
  [[nodiscard]] bool wants_input_from(UpstreamId id) const;
  void receive_from(UpstreamId id, Bytes bytes, Clock::time_point now);
  void note_sent_to(UpstreamId id, std::size_t count);
  /// The host has closed the connection, or could not be dialled.
  void note_closed(UpstreamId id, Clock::time_point now);
  /// Sends no new query over the connections that are open, since a reload may have changed how hosts are reached.
  void retire_upstreams();

  /// Call after any of the above, and at next_due().
  void advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;
  /// The bytes that it holds for messages.
  [[nodiscard]] std::size_t memory() const;
  /// It is set once the client will be sent nothing more.
  [[nodiscard]] const std::optional<Ending>& ending() const { return ending_; }
  /// After a gentle ending, hosts that were too slow are still watched, because their silence counts against them.
  [[nodiscard]] bool is_over() const { return ending_ && (ending_->with_reset || queries_.empty()); }

  // An upgrade keeps the connections that carry a transfer or a message that must not be repeated, and asks all other
  // open queries again. These two are defined in pipeline_state.cpp.
  /// `connected` are the upstreams whose sockets are handed over.
  [[nodiscard]] Blob save(std::span<const UpstreamId> connected) const;
  /// `hosts` are those of the sockets, and an upstream's id is its place there. False if the state makes no sense.
  bool restore(Bytes state, std::span<const HostChoice> hosts, Clock::time_point now);

 private:
  struct OpenQuery {
    OpenQuery(const dns::Query& query, Clock::time_point now);

    Blob message;
    dns::Query parsed;  // it points into `message`
    /// Once these are over, the query only waits for the hosts that have it.
    std::optional<dns::Attempts> attempts;
    Blob kept_answer;
    Clock::time_point gives_up_at;
    bool is_answered = false;
    bool is_renewed = false;  // it has had its attempts a second time
  };

  void take_queries(Clock::time_point now);
  [[nodiscard]] bool has_room_for(const dns::Query& query) const;
  bool is_within_rate_limit(Clock::time_point now);
  void open(const dns::Query& query, Clock::time_point now);
  void ask_next_host(OpenQuery& query, dns::Attempts& attempts, Clock::time_point now);
  void send(Upstream::Awaited what, const HostChoice& host);
  Upstream& add_upstream(UpstreamId id, const HostChoice& host, Upstream::Use use);
  void take_answer(Upstream& upstream, Bytes message, Clock::time_point now);
  void deliver(OpenQuery& query, Bytes answer);
  /// False once nothing more is awaited for the query.
  bool pursue(OpenQuery& query, Clock::time_point now);
  [[nodiscard]] bool is_awaited(const OpenQuery& query) const;
  void forget(const OpenQuery& query);
  void close_upstreams(Clock::time_point now);
  [[nodiscard]] bool owes_client() const;
  [[nodiscard]] Clock::time_point times_out_at() const;
  [[nodiscard]] std::optional<Ending> find_ending(Clock::time_point now) const;

  RouterView& router_;
  Monitor<EventCounts>& events_;
  const Flow& flow_;
  const RouteMatcher::Entry& route_;

  StreamBuffer input_;
  StreamBuffer output_;
  /// Queries whose answers found no room in `output_`. They are asked again one by one, before any new one.
  StreamBuffer postponed_;
  std::list<OpenQuery> queries_;
  std::map<UpstreamId, Upstream> upstreams_;
  UpstreamId next_upstream_ = 0;

  Clock::time_point last_progress_;  // when a whole query was last taken, or the client last took bytes
  std::optional<Clock::time_point> rate_limited_until_;
  bool is_first_query_ = true;     // the rate limit has counted it with the connection
  bool is_query_waiting_ = false;  // for the rate limit
  bool has_input_ended_ = false;
  bool has_bad_input_ = false;
  bool has_given_up_ = false;  // on a query
  std::optional<Ending> ending_;
};

}  // namespace mesagate::tcp
