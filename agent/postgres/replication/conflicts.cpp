#include "postgres/replication/conflicts.h"

#include <fmt/core.h>

#include <csignal>

#include "core/base/text.h"
#include "host/log/log.h"

namespace efm::postgres {
namespace {

constexpr Duration conflict_round_period{25};
constexpr std::size_t max_conflict_batch = 1024;

// PostgreSQL names the holders of a lock only. For the rest, the oldest transactions are the likeliest.
const char* suspects_of(Conflict conflict) {
  switch (conflict) {
    case Conflict::lock:
      return "pid IN (SELECT held.pid FROM pg_locks held JOIN pg_locks wanted USING (database, relation)"
             " JOIN pg_stat_activity waiter ON waiter.pid = wanted.pid"
             " WHERE held.granted AND NOT wanted.granted AND waiter.backend_type = 'startup')";
    case Conflict::snapshot:
      return "backend_xmin IS NOT NULL ORDER BY age(backend_xmin) DESC, xact_start";
    default:
      return "(xact_start IS NOT NULL OR backend_xmin IS NOT NULL) ORDER BY xact_start";
  }
}

}  // namespace

ConflictBreaker::ConflictBreaker(const Context& context, Duration grace)
    : context_(context), grace_(grace), pacer_(conflict_round_period) {}

void ConflictBreaker::attend(const Recovery& recovery) {
  const bool is_held = recovery.conflict != Conflict::none;
  if (!grace_.has_stalled(is_held ? to_string(recovery.replayed) : "") || !is_held) {
    batch_ = 1;
    return;
  }
  if (!pacer_.is_due()) {
    return;
  }
  const Rows suspects = context_.query(
      fmt::format("SELECT pid, usename, datname FROM pg_stat_activity WHERE backend_type = 'client backend'"
                  " AND application_name <> '{}' AND {} LIMIT {}",
                  agent_application_name, suspects_of(recovery.conflict),
                  recovery.conflict == Conflict::lock ? max_conflict_batch : batch_));
  const pid_t postmaster = context_.require_postmaster().process.pid;
  std::vector<host::ProcessHandle> ended;
  for (const Row& row : suspects) {
    const pid_t pid = to_number<pid_t>(row[0]).value_or(0);
    std::optional<host::ProcessHandle> backend = host::ProcessHandle::open(pid);
    if (backend && Process::read(pid).value_or(Process{}).parent == postmaster && backend->signal(SIGTERM)) {
      host::log::warning("Ended the session {} of {} in {}, because replay waited for a query.", pid, row[1], row[2]);
      ended.push_back(std::move(*backend));
    }
  }
  const host::Deadline deadline = context_.deadline(conflict_round_period);
  for (const host::ProcessHandle& backend : ended) {
    backend.wait_for_exit(deadline);
  }
  // It looks again only once a second.
  recovery.wake();
  pacer_ = Pacer(conflict_round_period);
  batch_ = std::min(2 * batch_, max_conflict_batch);
}

core::TaskResult carry_out(const Context& context, const core::task::HastenReplay& /*task*/) {
  ConflictBreaker conflicts(context, candidates_query_grace);
  const host::Deadline deadline = context.deadline(context.settings().timing.switchover_timeout);
  while (deadline.sleep(slow_poll)) {
    conflicts.attend(read_standby(context));
  }
  context.check_stop();
  return done();
}

}  // namespace efm::postgres
