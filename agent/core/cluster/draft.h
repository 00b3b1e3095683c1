// The next record, while the coordinator's rules write it.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/model/command.h"
#include "core/model/event.h"
#include "core/model/record.h"

namespace efm::core {

// Rules read the committed record from the view and change `next`. What they have to say is held back until `next` is
// committed, so that each event is announced once, and only if it came to pass.
struct Draft {
  Record next;
  std::vector<Event> events;
  std::vector<Hook> hooks;
  std::map<RequestId, Reply> replies;
  std::string activity;  // What the coordinator is doing or waiting for.
};

inline Epoch raise_epoch(Record& record) {
  record.epoch = Epoch{static_cast<std::uint64_t>(record.epoch) + 1};
  return record.epoch;
}

inline Reply refuse_during_operation(const Record& record) {
  return refusal("A " + to_string(record.operation.value().kind) + " is under way. Try again when it is over.");
}

}  // namespace efm::core
