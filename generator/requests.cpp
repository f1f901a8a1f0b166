#include "generator/requests.hpp"

#include <arpa/nameser.h>

#include "generator/capture/replay.hpp"
#include "generator/dns/query_list.hpp"

namespace mesagate::generator {
namespace {

/// Goes through the payloads again and again.
class Repeated : public RequestSource {
 public:
  explicit Repeated(const std::vector<Blob>& payloads) : payloads_(payloads) {}

  std::optional<Request> next() override { return Request{payloads_[sent_++ % payloads_.size()]}; }

 private:
  const std::vector<Blob>& payloads_;
  std::uint64_t sent_ = 0;
};

class RandomQueries : public RequestSource {
 public:
  RandomQueries(Blob zone, std::uint64_t seed) : zone_(std::move(zone)), random_(seed) {}

  std::optional<Request> next() override {
    const std::size_t letters = kMinRandomLetters + random_() % (kMaxRandomLetters - kMinRandomLetters + 1);
    name_.assign(1, static_cast<std::uint8_t>(letters));
    std::generate_n(std::back_inserter(name_), letters,
                    [&] { return static_cast<std::uint8_t>('a' + random_() % 26); });
    std::ranges::copy(zone_, std::back_inserter(name_));
    query_ = dns::make_query(0, name_, ns_t_a);
    return Request{query_};
  }

 private:
  Blob zone_;
  std::mt19937_64 random_;
  Blob name_;
  Blob query_;
};

}  // namespace

std::unique_ptr<RequestSource> open_requests(const Load& load, Report& report) {
  if (load.replay.file) return replay_capture(load, report.capture.emplace());
  if (load.random_zone) return std::make_unique<RandomQueries>(*load.random_zone, load.seed);
  return load.payloads.empty() ? nullptr : std::make_unique<Repeated>(load.payloads);
}

}  // namespace mesagate::generator
