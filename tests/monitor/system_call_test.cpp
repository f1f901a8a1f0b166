#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "tests/monitor/support.hpp"

namespace mesagate::test {
namespace {

/// From here on, a futex or scheduling call kills the process.
void forbid_kernel_help() {
  std::array<sock_filter, 6> filter{{{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
                                     {BPF_JMP | BPF_JEQ | BPF_K, 3, 0, SYS_futex},
                                     {BPF_JMP | BPF_JEQ | BPF_K, 2, 0, SYS_sched_getattr},
                                     {BPF_JMP | BPF_JEQ | BPF_K, 1, 0, SYS_sched_setattr},
                                     {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
                                     {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_KILL_PROCESS}}};
  const sock_fprog program{filter.size(), filter.data()};
  ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
}

template <class Discipline>
class SystemCallDeathTest : public testing::Test {};
TYPED_TEST_SUITE(SystemCallDeathTest, Disciplines, );

TYPED_TEST(SystemCallDeathTest, NoneIsMadeToEnterOrToSignalNobody) {
  Tokens<TypeParam> tokens;
  NakedCondition naked;
  const auto signal_nobody = [&] {
    forbid_kernel_help();
    tokens.give();
    naked.notify();
    ::_exit(0);
  };
  EXPECT_EXIT(signal_nobody(), testing::ExitedWithCode(0), "");
  const auto control = [&] {
    forbid_kernel_help();
    tokens.take(0, {.deadline = after(kPatience)});
  };
  EXPECT_EXIT(control(), testing::KilledBySignal(SIGSYS), "");
}

}  // namespace
}  // namespace mesagate::test
