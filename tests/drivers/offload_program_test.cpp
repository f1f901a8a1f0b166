// Runs the TC program in the kernel's test harness, which attaches it to nothing and sends nothing.
// The end-to-end tests compare its packets with those of the sockets. These cases cover what a veth cannot show.
#include <gmock/gmock.h>
#include <linux/pkt_cls.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/wire.hpp"
#include "drivers/offload/program.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/privilege.hpp"

namespace mesagate::test {
namespace {

class OffloadProgramTest : public testing::Test {
 protected:
  static constexpr std::uint32_t kLoopback = 1;  // the device that the harness pretends a packet came by

  void SetUp() override {
    try {
      program_ = offload::Program::load();
    } catch (const std::system_error& error) {
      MESAGATE_NEEDS(false, std::string("libbpf, CAP_BPF and CAP_NET_ADMIN: ") + error.what());
    }
    entry_ = program_->add(rules_).value();
    requests().release_hold();
    requests().lease_until(Clock::now() + 1h);
  }

  offload::RuleState requests() { return program_->rule_state(entry_, Direction::requests); }

  /// Returns whether the program has sent a request of four bytes on.
  bool carries_request(std::uint32_t flags = 0) {
    WireBuilder frame;
    frame.put_bytes(Blob(12));
    frame.put_bytes(Blob{0x86, 0xdd, 0x61, 0x23, 0x45, 0x67, 0, 12, IPPROTO_UDP, 9});
    frame.put_bytes(bytes_of_object(rules_.key(Direction::requests)));
    frame.put_bytes(Blob{0, 12, 0xab, 0xcd, 'p', 'i', 'n', 'g'});
    bpf_attr run{};
    std::memset(&run, 0, sizeof run);
    run.test.prog_fd = static_cast<std::uint32_t>(program_->descriptor());
    run.test.data_in = reinterpret_cast<std::uintptr_t>(frame.bytes.data());
    run.test.data_size_in = static_cast<std::uint32_t>(frame.bytes.size());
    run.test.flags = flags;
    error_ = ::syscall(SYS_bpf, BPF_PROG_TEST_RUN, &run, sizeof run) == 0 ? 0 : errno;
    return error_ == 0 && run.test.retval == TC_ACT_REDIRECT;
  }

  const offload::Side client_{at("[2001:db8:1::1]:53"), at("[2001:db8:1::2]:1000")};
  const offload::Side host_{at("[2001:db8:2::1]:40000"), at("[2001:db8:2::7]:5353")};
  const offload::RewriteRules rules_{
      client_, {kLoopback, client_.remote.ip, 1500, 64}, host_, {kLoopback, host_.remote.ip, 1500, 64}, {.dscp = 46}};
  std::shared_ptr<offload::Program> program_;
  offload::FlowTable::Entry entry_{};
  int error_ = 0;
};

TEST_F(OffloadProgramTest, AClosedSlotCarriesNothingThoughItsRuleIsStillThere) {
  EXPECT_TRUE(carries_request());
  EXPECT_EQ(requests().close(), (Volume{1, 4}));
  EXPECT_FALSE(carries_request());
}

TEST_F(OffloadProgramTest, ItOvertakesNothingThatWentUpWhileItHadNoLease) {
  requests().lease_until(Clock::now() - 1s);
  EXPECT_FALSE(carries_request());
  requests().lease_until(Clock::now() + 1h);
  EXPECT_FALSE(carries_request());
  requests().count_off(2, false);
  EXPECT_TRUE(carries_request());
  EXPECT_EQ(requests().collect(), (Volume{1, 4}));
}

TEST_F(OffloadProgramTest, TwoFlowsCannotHaveTheSameRules) {
  EXPECT_FALSE(program_->add(rules_));
  EXPECT_TRUE(carries_request());
  program_->remove(entry_, rules_);
  EXPECT_FALSE(carries_request());
}

TEST_F(OffloadProgramTest, TheSumThatACardHasLeftWithAPacketStaysRight) {
  constexpr std::uint32_t kCheckCompleteChecksum = 1U << 2U;  // BPF_F_TEST_SKB_CHECKSUM_COMPLETE
  const bool carried = carries_request(kCheckCompleteChecksum);
  if (error_ == EINVAL) GTEST_SKIP() << "the harness checks this from Linux 6.11 on";
  EXPECT_TRUE(carried) << std::generic_category().message(error_);
}

}  // namespace
}  // namespace mesagate::test
