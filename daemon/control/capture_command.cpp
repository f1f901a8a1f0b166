#include "daemon/control/capture_command.hpp"

namespace mesagate::control {

Json begin_capture(Gateway& gateway, Request& request) {
  const std::optional<std::string> client = request.optional_text("client");
  const capture::Selection selection{.clients = client ? std::optional(ClientFilter::parse(*client)) : std::nullopt,
                                     .only_dropped = request.flag("dropped"),
                                     .count = request.optional_number("count").value_or(UINT64_MAX),
                                     .snap_length = static_cast<std::size_t>(std::min<std::uint64_t>(
                                         request.optional_number("snap_length").value_or(UINT32_MAX), UINT32_MAX))};
  auto stream = gateway.captures.begin(selection);
  // The lanes look at each flow that the kernel carries, and take back those that are captured now.
  if (!gateway.config()->offload.empty()) gateway.follow_offload(gateway.running());
  request.stream = std::move(stream);
  return Json::object();
}

}  // namespace mesagate::control
