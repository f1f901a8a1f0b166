// What debug builds check about monitors. A failed check names the monitors on standard error and aborts.
//
// MESAGATE_MONITOR_CHECKS (0 or 1) overrides the default, which follows NDEBUG. It changes the layout of monitors, so
// all code that shares one must agree on it; the inline namespace makes most disagreements fail to link.
#pragma once

#include <string>
#include <string_view>

#include "futex.hpp"

#ifndef MESAGATE_MONITOR_CHECKS
#ifdef NDEBUG
#define MESAGATE_MONITOR_CHECKS 0
#else
#define MESAGATE_MONITOR_CHECKS 1
#endif
#endif

#if MESAGATE_MONITOR_CHECKS
#define MESAGATE_MONITOR_LAYOUT checked
#else
#define MESAGATE_MONITOR_LAYOUT unchecked
#endif

namespace mesagate::detail {

/// Follows one monitor: who is in it, and which monitors have been entered from inside it.
class Checker {
 public:
  /// Which monitor a condition serves.
  using Binding = std::atomic<const Checker*>;

  explicit Checker(std::string_view name) : name_(name) {}
  Checker(const Checker&) = delete;
  Checker& operator=(const Checker&) = delete;
  ~Checker();

  /// Before blocking. Reports re-entry, and an order of entry that could deadlock, even if it would not this time.
  void entering() noexcept;
  void entered() noexcept;
  void leaving() noexcept;

  void require_inside() const noexcept;
  void require_own(Binding& condition) const noexcept;
  template <class Data>
  void require_invariant([[maybe_unused]] const Data& data, [[maybe_unused]] const char* moment) const noexcept {
    if constexpr (requires { data.invariant(); }) {
      if (!data.invariant()) fail(std::string("has a broken invariant at ") + moment);
    }
  }

  [[nodiscard]] const std::string& name() const noexcept { return name_; }

 private:
  [[noreturn]] void fail(std::string_view what) const noexcept;
  [[nodiscard]] bool is_held_here() const noexcept;

  std::string name_;
  Checker* outer_ = nullptr;  // the monitor that the holder entered before this one
  std::atomic<bool> in_order_graph_{false};
};

struct NoChecker {
  struct Binding {};

  explicit NoChecker(std::string_view /*name*/) noexcept {}
  static void entering() noexcept {}
  static void entered() noexcept {}
  static void leaving() noexcept {}
  static void require_inside() noexcept {}
  static void require_own(Binding& /*condition*/) noexcept {}
  template <class Data>
  static void require_invariant(const Data& /*data*/, const char* /*moment*/) noexcept {}
};

inline namespace MESAGATE_MONITOR_LAYOUT {
using Checks = std::conditional_t<MESAGATE_MONITOR_CHECKS != 0, Checker, NoChecker>;
}  // namespace MESAGATE_MONITOR_LAYOUT

}  // namespace mesagate::detail
