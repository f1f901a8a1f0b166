// A reading of the whole gateway, and its form as JSON.
#pragma once

#include <string>

#include "packet/books.hpp"

namespace mesagate {

struct Status {
  std::string name;
  std::uint32_t sessions = 0;
  std::uint64_t reloads = 0;
  std::uint64_t failed_reloads = 0;
  Books packets;
};

std::string to_json(const Status& status);

}  // namespace mesagate
