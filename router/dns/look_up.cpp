#include "router/dns/look_up.hpp"

#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>

#include <asio/io_context.hpp>
#include <asio/ip/udp.hpp>
#include <list>

#include "base/wire.hpp"

namespace mesagate {
namespace {

/// Runs DNS queries side by side. c-ares asks again over TCP when an answer is too large for UDP.
class DnsClient {
 public:
  struct Query {
    int status = ARES_ECANCELLED;
    Blob response{};
  };

  DnsClient() {
    // The library's own defaults would wait for over a minute on each silent server.
    ares_options options{};
    options.timeout = 2000;
    options.tries = 2;
    status_ = ares_init_options(&channel_, &options, ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES);
  }
  DnsClient(const DnsClient&) = delete;
  DnsClient& operator=(const DnsClient&) = delete;
  ~DnsClient() {
    if (status_ == ARES_SUCCESS) ares_destroy(channel_);
  }

  [[nodiscard]] int status() const { return status_; }

  /// The result is ready after finish(). A name without a final dot is tried in the domains of the search list too.
  const Query& start(const std::string& name, ns_type type) {
    // A burst of many answers could overflow the socket's buffer.
    constexpr std::size_t kMostAtOnce = 64;
    if (queries_.size() % kMostAtOnce == 0) finish();
    Query& query = queries_.emplace_back();
    ares_search(channel_, name.c_str(), ns_c_in, type, keep_response, &query);
    return query;
  }

  void finish() {
    for (timeval wait{}; ares_timeout(channel_, nullptr, &wait) != nullptr;) {
      std::vector<pollfd> sockets = watched_sockets();
      ::poll(sockets.data(), sockets.size(), static_cast<int>(wait.tv_sec * 1000 + wait.tv_usec / 1000 + 1));
      for (const pollfd& socket : sockets) {
        ares_process_fd(channel_, (socket.revents & ~POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD,
                        (socket.revents & POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD);
      }
      ares_process_fd(channel_, ARES_SOCKET_BAD, ARES_SOCKET_BAD);  // this handles the timeouts
    }
  }

 private:
  // NOLINTNEXTLINE(readability-non-const-parameter): the library fixes the type
  static void keep_response(void* query, int status, int /*timeouts*/, unsigned char* response, int size) {
    *static_cast<Query*>(query) = {status, response != nullptr ? Blob(response, response + size) : Blob()};
  }

  [[nodiscard]] std::vector<pollfd> watched_sockets() const {
    std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> all{};
    const auto wanted = static_cast<unsigned>(ares_getsock(channel_, all.data(), all.size()));
    std::vector<pollfd> sockets;
    for (unsigned number = 0; number < all.size(); ++number) {
      const bool reads = (wanted >> number & 1U) != 0;
      const bool writes = (wanted >> (number + all.size()) & 1U) != 0;
      const auto events = static_cast<short>(writes ? POLLIN | POLLOUT : POLLIN);
      if (reads || writes) sockets.push_back({all.at(number), events, 0});
    }
    return sockets;
  }

  ares_channel channel_ = nullptr;
  int status_;
  std::list<Query> queries_;
};

/// All the addresses that /etc/hosts has for the name. With only the file to consult, c-ares answers at once.
std::vector<Ip> look_in_hosts_file(const std::string& name) {
  const auto keep = [](void* addresses, int /*status*/, int /*timeouts*/, ares_addrinfo* found) {
    if (found == nullptr) return;
    for (const ares_addrinfo_node* node = found->nodes; node != nullptr; node = node->ai_next) {
      sockaddr_in6 storage{};
      std::memcpy(&storage, node->ai_addr, std::min<std::size_t>(node->ai_addrlen, sizeof storage));
      static_cast<std::vector<Ip>*>(addresses)->push_back(Address::from_socket(storage).ip);
    }
    ares_freeaddrinfo(found);
  };
  std::vector<Ip> addresses;
  std::string only_the_file = "f";
  ares_options options{};
  options.lookups = only_the_file.data();
  ares_channel channel = nullptr;
  if (ares_init_options(&channel, &options, ARES_OPT_LOOKUPS) != ARES_SUCCESS) return addresses;
  const ares_addrinfo_hints hints{ARES_AI_NOSORT, AF_UNSPEC, 0, 0};
  ares_getaddrinfo(channel, name.c_str(), nullptr, &hints, keep, &addresses);
  ares_destroy(channel);
  return addresses;
}

void find_targets(DnsClient& client, DnsAnswer& answer) {
  const DnsClient::Query& query = client.start(answer.question.name, ns_t_srv);
  client.finish();
  if (query.status != ARES_SUCCESS) {
    answer.error = ares_strerror(query.status);
    return;
  }
  answer.hosts = read_srv_records(query.response, answer.ttl);
  answer.no_service = answer.hosts.empty() && denies_service(query.response);
  // Sorting first makes all gateways keep the same ones.
  std::sort(answer.hosts.begin(), answer.hosts.end(), [](const DiscoveredHost& one, const DiscoveredHost& other) {
    return std::tie(one.priority, one) < std::tie(other.priority, other);
  });
  answer.hosts.resize(std::min(answer.hosts.size(), config::kMaxHosts));
}

void take_addresses(const DnsClient::Query& query, ns_type type, DiscoveredHost& host, DnsAnswer& answer) {
  const bool ipv4 = type == ns_t_a;
  if (query.status != ARES_SUCCESS) {
    const bool has_none = query.status == ARES_ENODATA || query.status == ARES_ENOTFOUND;
    if (!has_none) (ipv4 ? answer.ipv4_failed : answer.ipv6_failed).insert(host.name);
    if (!has_none || answer.error.empty()) answer.error = ares_strerror(query.status);
    return;
  }
  for (const Ip& ip : read_address_records(query.response, ipv4, answer.ttl)) host.addresses.push_back(ip);
}

void find_addresses(DnsClient& client, DnsAnswer& answer) {
  std::vector<std::tuple<const DnsClient::Query*, ns_type, DiscoveredHost*>> started;
  for (DiscoveredHost& host : answer.hosts) {
    host.addresses = look_in_hosts_file(host.name);
    if (!host.addresses.empty()) continue;
    // The target of an SRV record is a full name.
    const std::string name = answer.question.type == DnsQuestion::Type::srv ? host.name + "." : host.name;
    for (const ns_type type : {ns_t_a, ns_t_aaaa}) started.emplace_back(&client.start(name, type), type, &host);
  }
  client.finish();
  for (const auto& [query, type, host] : started) take_addresses(*query, type, *host, answer);
}

/// Reads /etc/hosts, and asks the servers of /etc/resolv.conf.
DnsAnswer look_up_in_dns(const DnsQuestion& question) {
  DnsAnswer answer{question};
  DnsClient client;
  if (client.status() != ARES_SUCCESS) {
    answer.error = ares_strerror(client.status());
    return answer;
  }
  if (question.type == DnsQuestion::Type::srv) {
    find_targets(client, answer);
  } else {
    answer.hosts.push_back({question.name});
  }
  find_addresses(client, answer);
  return answer;
}

DnsAnswer look_up_in_system(const DnsQuestion& question) try {
  DiscoveredHost host{question.name};
  asio::io_context context;
  // Asio's default would hide the families that have only a loopback address, and localhost with them.
  for (const auto& entry : asio::ip::udp::resolver(context).resolve(host.name, "", asio::ip::resolver_base::flags{})) {
    if (const auto ip = Ip::parse(entry.endpoint().address().to_string())) host.addresses.push_back(*ip);
  }
  return {question, {host}};
} catch (const std::system_error& error) {
  return {.question = question, .error = error.code().message()};
}

}  // namespace

DnsAnswer look_up_name(const DnsQuestion& question) {
  return question.is_plain() ? look_up_in_system(question) : look_up_in_dns(question);
}

}  // namespace mesagate
