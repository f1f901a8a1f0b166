// Routing traffic on each link of a simulated internetwork at rest, and the time that it takes to converge.
#include <iostream>

#include "tests/router/simulation.hpp"

int main() {
  using namespace std::chrono_literals;
  for (const std::size_t gateways : {20U, 200U}) {
    mesagate::test::Simulation net(gateways, 1, mesagate::link::Version::v3);
    const auto converged = net.converge(2min).value();
    net.run(10s);
    const std::uint64_t before = net.bytes;
    net.run(40s);
    std::cout << gateways << ' ' << net.links() << ' ' << converged / 1s << ' '
              << (net.bytes - before) / 40 / (2 * net.links()) << '\n';
  }
}
