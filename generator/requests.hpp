// The real requests that a run sends in place of numbered test payloads.
#pragma once

#include <memory>

#include "generator/load.hpp"
#include "generator/report.hpp"

namespace mesagate::generator {

struct Request {
  Bytes payload{};
  // The rest is only for a request from a capture.
  Duration captured_at{};    // counted from the first request
  std::uint32_t flow = 0;    // a new flow gets the lowest number not yet used, or that of the flow silent for longest
  bool starts_flow = false;  // it is the first request of its flow
};

class RequestSource {
 public:
  RequestSource() = default;
  RequestSource(const RequestSource&) = delete;
  RequestSource& operator=(const RequestSource&) = delete;
  virtual ~RequestSource() = default;

  /// Nothing once the source has ended. The payload is valid until the next call.
  virtual std::optional<Request> next() = 0;
};

/// Null if the load is made of test payloads. A capture keeps its counts in the report. Throws ParseError.
std::unique_ptr<RequestSource> open_requests(const Load& load, Report& report);

}  // namespace mesagate::generator
