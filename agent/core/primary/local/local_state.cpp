#include "core/primary/local/local_state.h"

namespace efm::core {
namespace {

bool is_answering(const Database& database) {
  return database.state == ServerState::running || database.state == ServerState::refusing;
}

}  // namespace

void Health::observe(const Database& database, Instant began) {
  without_answer_.run_while(is_down(database) || database.state == ServerState::unresponsive, began);
  not_ready_.run_while(!is_answering(database), began);
}

void Health::forgive() {
  without_answer_.stop();
  not_ready_.stop();
}

Condition Health::judge(const Database& database, const Settings& settings, const Now& now) const {
  if (database.state == ServerState::crashed || !database.fault.empty()) {
    return Condition::failed;
  }
  if (is_answering(database)) {
    return Condition::healthy;
  }
  const bool is_overdue = without_answer_.has_run(settings.local_timeout, now) ||
                          not_ready_.has_run(std::max(settings.restart_timeout, settings.local_timeout), now);
  return is_overdue ? Condition::failed : Condition::doubtful;
}

}  // namespace efm::core
