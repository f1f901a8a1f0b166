// A sender whose rate is automatic, and whatever arrival reports a faulty neighbour might send it.
#include "drivers/link/rate/auto_rate.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

namespace rate = link::rate;

enum class RateStep : std::uint8_t { send_and_report, inject, wait, renew_keys, restore, switch_off };

class ReportedPath {
 public:
  void step(WireReader& in) {
    rate_.advance(true, now_);
    switch (choose(in, RateStep::switch_off)) {
      case RateStep::send_and_report: send_and_report(in); break;
      case RateStep::inject: inject(take_blob(in)); break;
      case RateStep::wait: now_ += std::chrono::milliseconds(in.get<std::uint32_t>() >> 8U); break;
      case RateStep::renew_keys: key_ = link::KeyId{in.get<std::uint8_t>()}; break;
      case RateStep::restore: rate_.restore(in.get<std::uint64_t>(), now_); break;
      case RateStep::switch_off: rate_.advance(false, now_); ensure(rate_.limit() == 0, "off means no limit");
    }
    const auto limit = static_cast<double>(rate_.limit());
    ensure(limit == 0 || (limit >= rate::RateSearch::kFloor && limit <= rate::RateSearch::kTop),
           "the limit stays within its bounds");
  }

 private:
  // A series of reports that name real frames, and whose other fields advance by any amounts.
  void send_and_report(WireReader& in) {
    const std::uint64_t frames = 1 + in.get<std::uint8_t>() % 32U;
    const auto dscp = pick<std::uint8_t>(in, {0, 0, 0, 46});
    const std::chrono::milliseconds spacing(in.get<std::uint8_t>());
    const rate::Report change{0, in.get<std::uint32_t>(), in.get<std::uint32_t>(), in.get<std::uint32_t>()};
    for (int count = in.get<std::uint8_t>() % 32; count >= 0; --count) {
      rate_.departures()->enter()->note({key_, counter_, frames, frames * 1200, dscp}, now_ += spacing);
      counter_ += frames;
      report_ = {counter_ - 1, report_.arrived_us + change.arrived_us, report_.frames + change.frames,
                 report_.bytes + change.bytes};
      inject(report_.encode());
    }
  }

  void inject(const Blob& body) {
    ensure(rate_.handle_report(key_, body, 42, now_) == (body.size() >= 20), "only a short report is malformed");
  }

  rate::AutoRate rate_;
  rate::Report report_;
  link::KeyId key_{};
  std::uint64_t counter_ = 0;
  Clock::time_point now_{};
};

void run_rate(Bytes input) {
  ReportedPath path;
  for (WireReader in(input.first(std::min<std::size_t>(input.size(), 512))); !in.rest().empty();) path.step(in);
}

std::vector<Blob> rate_seeds() {
  // Ten frames leave every 25 ms, and a report tells of their arrival.
  const auto series = [](WireBuilder& out, std::uint32_t spacing_us, std::uint32_t arrived) {
    out.put_bytes(blob_of(RateStep::send_and_report, 9, 0, 25));
    for (const std::uint32_t field : {spacing_us, arrived, arrived * 1200}) out.put(field);
    out.put(std::uint8_t{20});
  };
  WireBuilder queued;
  for (const std::uint32_t spacing_us : {25'000U, 35'000U, 15'000U, 25'000U, 25'000U}) series(queued, spacing_us, 10);
  WireBuilder policed;
  for (const std::uint32_t arrived : {5U, 10U, 10U}) series(policed, 25'000, arrived);
  return {queued.bytes, policed.bytes};
}

}  // namespace

Target rate_target() { return {"rate", run_rate, rate_seeds}; }

}  // namespace mesagate::fuzz
