// For tests that need a privilege. They say why they skip, and in CI they fail instead.
#pragma once

#include <gtest/gtest.h>

#include "monitor/process.hpp"

namespace mesagate::test {

inline bool in_ci() { return std::getenv("CI") != nullptr; }  // NOLINT(concurrency-mt-unsafe): nobody sets variables

inline bool may_run_realtime() {
  return fork([] { return !this_process::ref().set_priority(Priority::realtime(50)); }).join();
}

}  // namespace mesagate::test

#define MESAGATE_NEEDS(available, what)                                 \
  if (!(available)) {                                                   \
    ASSERT_FALSE(mesagate::test::in_ci()) << "CI must have " << (what); \
    GTEST_SKIP() << "needs " << (what);                                 \
  }                                                                     \
  static_cast<void>(0)
