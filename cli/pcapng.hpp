// Turns a capture's records into the blocks of a pcapng file (draft-ietf-opsawg-pcapng). The gateway sees only
// payloads, so the Ethernet, IP and UDP headers are made up from what it knows.
#pragma once

#include <map>
#include <string>

#include "packet/capture/record.hpp"

namespace mesagate::client {

/// Each function gives whole blocks.
class Pcapng {
 public:
  /// This includes an interface for the statistics of the whole capture, without which an empty one would be invalid.
  Blob begin(std::string_view application, std::chrono::nanoseconds now);
  void add(const capture::PacketRecord& packet, Blob& blocks);
  [[nodiscard]] Blob end(std::uint64_t skipped, std::chrono::nanoseconds now) const;

 private:
  struct Interface {
    std::uint32_t number = 0;
    std::uint64_t packets = 0;
  };
  Interface& describe(const std::string& name, std::string_view description, Blob& blocks);

  std::map<std::string, Interface> interfaces_;
  std::chrono::nanoseconds began_{};
};

}  // namespace mesagate::client
