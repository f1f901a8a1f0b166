// Undoes something when a scope ends, be that by a return or by an exception.
#pragma once

#include <functional>

namespace mesagate {

class ScopeExit {
 public:
  explicit ScopeExit(std::function<void()> undo) : undo_(std::move(undo)) {}
  ScopeExit(const ScopeExit&) = delete;
  ScopeExit& operator=(const ScopeExit&) = delete;
  ~ScopeExit() {
    if (undo_) undo_();
  }

  void cancel() { undo_ = nullptr; }

 private:
  std::function<void()> undo_;
};

}  // namespace mesagate
