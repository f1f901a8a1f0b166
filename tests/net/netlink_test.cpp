#include "net/netlink.hpp"

#include <gtest/gtest.h>
#include <linux/rtnetlink.h>

#include <set>

namespace mesagate::test {
namespace {

TEST(Netlink, AttributesOfOddLengthsAreFoundAgain) {
  NetlinkBody body(std::uint8_t{1});
  body.put(1, std::uint8_t{2}).put_bytes(2, Ip::broadcast().raw());
  EXPECT_EQ(find_attribute(body.bytes(), 1, 1).size(), 1U);
  EXPECT_EQ(ip_in_attribute(find_attribute(body.bytes(), 1, 2)), Ip::broadcast());
  EXPECT_TRUE(find_attribute(body.bytes(), 1, 3).empty());
}

TEST(Netlink, OneClientServesADumpARefusalAndAQuestionInTurn) {
  NetlinkClient kernel(NETLINK_ROUTE);
  std::set<int> devices;
  EXPECT_TRUE(kernel.dump(RTM_GETLINK, bytes_of_object(ifinfomsg{}),
                          [&](Bytes device) { devices.insert(header_of<ifinfomsg>(device).ifi_index); }));
  constexpr int kLoopback = 1;
  EXPECT_TRUE(devices.contains(kLoopback));

  ifinfomsg question{};
  question.ifi_index = INT32_MAX;
  EXPECT_EQ(kernel.ask(RTM_GETLINK, NetlinkBody(question)).error, ENODEV);
  question.ifi_index = kLoopback;
  EXPECT_EQ(header_of<ifinfomsg>(kernel.ask(RTM_GETLINK, NetlinkBody(question)).body).ifi_index, kLoopback);
}

}  // namespace
}  // namespace mesagate::test
