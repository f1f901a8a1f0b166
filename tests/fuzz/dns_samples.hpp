// The DNS queries of the fuzz target `forwarder`, and the right and wrong answers to them.
#pragma once

#include "base/wire.hpp"

namespace mesagate::fuzz {

struct SampleQuery {
  enum class Kind : std::uint8_t { plain, update, key_exchange, signed_with_id };

  /// There are so few ids and names that clients often use the same.
  explicit SampleQuery(std::uint8_t number);

  [[nodiscard]] bool is_repeatable() const { return kind == Kind::plain || kind == Kind::signed_with_id; }

  Kind kind;
  Blob bytes;
};

struct SampleAnswer {
  enum class Kind : std::uint8_t { right, other_case, bare_refusal, other_id, other_name, echo };

  /// `query` is a SampleQuery as the host has got it.
  SampleAnswer(Bytes query, WireReader& in);

  /// Whether it answers the query, apart from the id.
  [[nodiscard]] bool fits(Bytes query) const;
  /// What the client that has sent the query must get.
  [[nodiscard]] Blob as_given_to(const SampleQuery& query) const;

  Kind kind;
  Blob bytes;
};

}  // namespace mesagate::fuzz
