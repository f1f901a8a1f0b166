#include "priority.hpp"

#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

namespace mesagate::detail {
namespace {

/// The first version of the kernel's struct sched_attr, which glibc declares only from 2.41.
struct SchedulingAttributes {
  std::uint32_t size = sizeof(SchedulingAttributes);
  std::uint32_t policy = SCHED_OTHER;
  std::uint64_t flags = 0;
  std::int32_t nice = 0;
  std::uint32_t level = 0;
  std::uint64_t runtime = 0;
  std::uint64_t deadline = 0;
  std::uint64_t period = 0;
};

std::uint32_t kernel_policy(Priority::Policy policy) {
  switch (policy) {
    case Priority::Policy::batch: return SCHED_BATCH;
    case Priority::Policy::realtime: return SCHED_FIFO;
    case Priority::Policy::round_robin: return SCHED_RR;
    case Priority::Policy::idle: return SCHED_IDLE;
    default: return SCHED_OTHER;
  }
}

}  // namespace

Priority priority_of(std::uint32_t thread) noexcept {
  SchedulingAttributes attributes;
  if (::syscall(SYS_sched_getattr, thread, &attributes, sizeof attributes, 0) != 0) return {};
  switch (attributes.policy) {
    case SCHED_FIFO: return Priority::realtime(static_cast<int>(attributes.level));
    case SCHED_RR: return {Priority::Policy::round_robin, static_cast<int>(attributes.level)};
    case SCHED_DEADLINE: return Priority::realtime(Priority::kHighestRealtime);
    case SCHED_BATCH: return Priority::batch(attributes.nice);
    case SCHED_IDLE: return {Priority::Policy::idle, attributes.nice};
    default: return Priority::normal(attributes.nice);
  }
}

std::error_code set_priority_of(std::uint32_t thread, Priority priority) noexcept {
  SchedulingAttributes attributes;
  attributes.policy = kernel_policy(priority.policy);
  if (priority.is_realtime()) {
    attributes.level = static_cast<std::uint32_t>(priority.level);
  } else {
    attributes.nice = priority.level;
  }
  if (::syscall(SYS_sched_setattr, thread, &attributes, 0) != 0) return {errno, std::generic_category()};
  return {};
}

}  // namespace mesagate::detail
