// Each datagram that the fuzz target `forwarder` makes ends in a tag, which says whose it is.
#pragma once

#include "packet/envelope.hpp"
#include "tests/fuzz/random_config.hpp"
#include "tests/support/memory_driver.hpp"

namespace mesagate::fuzz {

/// One of many flows on four addresses. Those with the highest numbers come in at two other gateways.
struct Client {
  [[nodiscard]] bool is_remote() const { return number >= 192; }
  [[nodiscard]] Address address() const;
  [[nodiscard]] Address local() const;
  // For a remote client: the name of its gateway, and its session there.
  [[nodiscard]] std::string gateway() const { return (number & 32U) == 0 ? "east" : "west"; }
  [[nodiscard]] SessionId session() const { return SessionId{number}; }

  std::uint8_t number = 0;
};

struct Tag {
  enum class Role : std::uint8_t { request, reply, unwanted_reply, transit, answer };
  static constexpr std::size_t kBytes = 4;

  static Tag of(std::string_view payload);
  [[nodiscard]] Blob append_to(Blob payload) const;

  Role role = Role::request;
  Client client{};
  std::uint16_t serial = 0;  // of a request, which its copies share, or of the answer to a relayed query
};

Envelope envelope_of(const MemoryDriver::Sent& sent);
bool reaches(const MemoryDriver::Sent& sent, const Client& client);

}  // namespace mesagate::fuzz
