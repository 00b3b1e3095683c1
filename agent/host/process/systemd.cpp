#include "host/process/systemd.h"

#include "host/process/process.h"
#include "host/text.h"

namespace efm::host {

bool is_shutting_down() {
  constexpr Duration max_answer_time = std::chrono::seconds{10};
  const Command command{.arguments = {"systemctl", "is-system-running"}};
  return trim(run(command, Deadline{max_answer_time}).output) == "stopping";
}

}  // namespace efm::host
