// What the control socket passes to the next binary in an upgrade.
#pragma once

#include <string>
#include <vector>

namespace mesagate::control {

struct ClientRecord {
  friend bool operator==(const ClientRecord&, const ClientRecord&) = default;

  int descriptor = -1;
  std::string received{};
  std::string unsent{};
  /// Its command is being run. In a hand-over, this marks the client that has asked for the upgrade.
  bool awaits_answer = false;
};

struct Snapshot {
  friend bool operator==(const Snapshot&, const Snapshot&) = default;

  int listener = -1;
  std::vector<ClientRecord> clients{};
};

}  // namespace mesagate::control
