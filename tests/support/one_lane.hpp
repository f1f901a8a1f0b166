// For tests that read all of a driver's batches from one inbox.
#pragma once

#include "packet/lane_picker.hpp"

namespace mesagate {

inline LanePicker all_into(Inbox& inbox) {
  auto lanes = std::make_shared<LaneMap>();
  lanes->inboxes.fill(&inbox);
  return {.lanes = std::move(lanes)};
}

}  // namespace mesagate
