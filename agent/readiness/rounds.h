// Makes the rounds of one examination, on a thread of its own.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "host/loop/worker.h"
#include "readiness/examination.h"

namespace efm::readiness {

// No method blocks.
class Rounds {
 public:
  // Called on the thread of the rounds, whenever the results have changed.
  using Listener = std::function<void(const core::Readiness&)>;

  Rounds(std::unique_ptr<Examination> examination, Listener listener);
  ~Rounds();

  // Ends the round under way, and begins one unless the checklist is suspended. There is none before the first call.
  void assign(std::shared_ptr<const config::Settings> settings, core::Checklist checklist);

  // For how long the round under way has run.
  Duration busy_for() const;

 private:
  class Loop;
  std::shared_ptr<Loop> loop_;
  host::Worker worker_{"readiness"};
};

}  // namespace efm::readiness
