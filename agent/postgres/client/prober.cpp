#include "postgres/client/prober.h"

#include "core/base/text.h"
#include "host/loop/clock.h"
#include "postgres/client/guard_connection.h"
#include "postgres/client/login.h"

namespace efm::postgres {
namespace {

// An old connection says little about new ones, and it holds up a smart shutdown.
constexpr Duration max_probe_connection_age{3000};
constexpr const char* end_idle_probe_session = "SET idle_session_timeout = '5s'; ";
constexpr const char* has_promote_file = "SELECT size IS NOT NULL FROM pg_stat_file('promote', true)";
constexpr int first_version_with_idle_timeout = 140000;

core::ProbeAnswer answer_for(Failure failure) {
  switch (failure) {
    case Failure::unreachable:
    case Failure::silent:
      return core::ProbeAnswer::none;
    case Failure::transitional:
      return core::ProbeAnswer::transitional;
    case Failure::refused:
      break;
  }
  return core::ProbeAnswer::error;
}

core::ProbeResult ask_for_role(Connection& connection, const host::Deadline& deadline) {
  std::string statements = connection.server_version() >= first_version_with_idle_timeout ? end_idle_probe_session : "";
  statements +=
      "SELECT pg_is_in_recovery(), pg_last_wal_replay_lsn(), current_setting('efm_guard.state', true),"
      " has_function_privilege('pg_stat_file(text, boolean)', 'EXECUTE')";
  const Row row = connection.query_all(statements, deadline).back().at(0);
  // A server whose commit guard has no lease writes again only on promises, which a failover waits out.
  const auto guard = parse_guard_state(row.at(2));
  if (row.at(0) == "f" && !(guard && holds_commits(*guard))) {
    return {.answer = core::ProbeAnswer::writable};
  }
  const bool can_look = row.at(0) == "t" && row.at(3) == "t";
  return {.answer = core::ProbeAnswer::read_only,
          .replayed = parse_lsn(row.at(1)).value_or(Lsn{}),
          .promoting = can_look && connection.query_all(has_promote_file, deadline).at(0).at(0).at(0) == "t"};
}

// It reads a file and may be forbidden, neither of which must cost the probe its answer.
std::uint64_t ask_for_system_id(Connection& connection, const host::Deadline& deadline) {
  try {
    const Rows rows = connection.query("SELECT system_identifier FROM pg_control_system()", {},
                                       deadline.within(deadline.remaining() / 2));
    return static_cast<std::uint64_t>(to_number<std::int64_t>(rows.at(0).at(0)).value_or(0));
  } catch (const DatabaseError&) {
    return 0;
  }
}

}  // namespace

class Prober::Session {
 public:
  Session(const config::Settings& settings, NodeName node)
      : login_(std::make_shared<config::Settings>(settings)), node_(std::move(node)) {}

  core::ProbeResult probe(const host::Deadline& deadline) {
    if (kept_ && kept_->is_reusable() && host::now() < opened_ + max_probe_connection_age) {
      try {
        core::ProbeResult result = ask_for_role(*kept_, deadline.within(deadline.remaining() / 2));
        result.system_id = system_id_;
        return result;
      } catch (const DatabaseError&) {
        // The fault may be this connection's alone, so a new one has the last word.
      }
    }
    kept_.reset();
    Connection connection = login_.connect(node_, deadline);
    core::ProbeResult result = ask_for_role(connection, deadline);
    system_id_ = result.answer == core::ProbeAnswer::writable ? ask_for_system_id(connection, deadline) : 0;
    result.system_id = system_id_;
    kept_ = std::move(connection);
    opened_ = host::now();
    return result;
  }

 private:
  Login login_;
  NodeName node_;
  std::optional<Connection> kept_;
  Instant opened_;
  std::uint64_t system_id_ = 0;  // Of the server behind `kept_`.
};

Prober::Prober(const config::Settings& settings, NodeName node)
    : session_(std::make_unique<Session>(settings, std::move(node))) {}

Prober::~Prober() = default;

core::ProbeResult Prober::probe(const host::Deadline& deadline) {
  core::ProbeResult cancelled{.answer = core::ProbeAnswer::error, .detail = "the probe was cancelled"};
  if (deadline.expired()) {
    return cancelled;
  }
  try {
    return session_->probe(deadline);
  } catch (const NotAttempted& error) {
    return {.answer = core::ProbeAnswer::untested, .detail = error.what()};
  } catch (const DatabaseError& error) {
    return deadline.stop_requested() ? cancelled
                                     : core::ProbeResult{.answer = answer_for(error.failure), .detail = error.what()};
  } catch (const std::exception& error) {
    return {.answer = core::ProbeAnswer::error, .detail = error.what()};
  }
}

}  // namespace efm::postgres
