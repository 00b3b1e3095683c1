#include "postgres/client/guard_connection.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "postgres/context.h"

namespace efm::postgres {
namespace {

constexpr std::uint64_t guard_format = 1;
constexpr std::string_view unknown_parameter = "42704";

namespace guard_field {
enum : std::size_t { format, start, clock, enabled, mode, version, epoch, remaining, count };
}  // namespace guard_field

std::string renewal_text(const core::GuardRenewal& renewal) {
  const core::GuardTerms& terms = renewal.terms;
  std::string text = fmt::format("{} {} {} {} {} {} {} {}", guard_format, terms.cluster_id, terms.generation,
                                 terms.version, static_cast<std::uint64_t>(terms.epoch), static_cast<int>(terms.mode),
                                 terms.needed, terms.voters.size());
  for (const NodeId voter : terms.voters) {
    text += fmt::format(" {}", static_cast<std::uint64_t>(voter));
  }
  return fmt::format("{} {} {:d} {:d} {} {} {}", text, static_cast<std::uint64_t>(renewal.renewer), renewal.is_local,
                     terms.is_owner, renewal.since.start, renewal.since.milliseconds, renewal.length.count());
}

bool has_clients(Connection& connection, const host::Deadline& deadline) {
  const std::string statement =
      fmt::format("SELECT FROM pg_stat_activity WHERE backend_type = 'client backend' AND application_name <> '{}'",
                  agent_application_name);
  return !connection.query_all(statement, deadline).at(0).empty();
}

core::GuardState state_in(const Rows& shown) {
  if (const auto state = parse_guard_state(shown.at(0).at(0))) {
    return *state;
  }
  throw DatabaseError(Failure::refused, "its efm_guard is of another version than this agent");
}

}  // namespace

std::optional<core::GuardState> parse_guard_state(std::string_view text) {
  std::vector<std::uint64_t> numbers;
  for (const std::string_view word : split_at(' ', text)) {
    const auto number = to_number<std::uint64_t>(word);
    if (!number) {
      return std::nullopt;
    }
    numbers.push_back(*number);
  }
  if (numbers.size() < guard_field::count || numbers[guard_field::format] != guard_format ||
      numbers[guard_field::mode] > static_cast<std::uint64_t>(core::GuardMode::deposed)) {
    return std::nullopt;
  }
  return core::GuardState{.clock = {numbers[guard_field::start], numbers[guard_field::clock]},
                          .enabled = numbers[guard_field::enabled] != 0,
                          .mode = static_cast<core::GuardMode>(numbers[guard_field::mode]),
                          .version = numbers[guard_field::version],
                          .epoch = Epoch{numbers[guard_field::epoch]},
                          .remaining = Duration{static_cast<Duration::rep>(numbers[guard_field::remaining])}};
}

class GuardConnection::Session {
 public:
  explicit Session(const config::Settings& settings) : instance_(std::make_shared<Instance>(settings)) {}

  core::GuardResult renew(const core::GuardRenewal& renewal, const host::Deadline& deadline) {
    std::optional<Connection> connection = std::exchange(kept_, std::nullopt);
    if (!connection || !connection->is_reusable()) {
      connection = connect(renewal, deadline);
    }
    std::vector<Rows> results;
    try {
      // The first statement fails where the module is missing, and there a SET would pass. A WAL sender takes no SHOW
      // among other statements. The text holds only numbers.
      results = connection->query_all(fmt::format("SELECT current_setting('efm_guard.stopping'); SET efm_guard.visit = "
                                                  "'{}'; SELECT current_setting('efm_guard.state')",
                                                  renewal_text(renewal)),
                                      deadline);
    } catch (const DatabaseError& error) {
      if (error.sqlstate != sqlstate::insufficient_privilege) {
        throw;
      }
      return {.state = state_in(connection->query_all("SHOW efm_guard.state", deadline).at(0)),
              .refusal = "db.user needs GRANT SET ON PARAMETER efm_guard.visit, or before version 15 SUPERUSER"};
    }
    // A smart shutdown waits for this connection, which its last clients still need.
    if (results.front().at(0).at(0) != "on" || has_clients(*connection, deadline)) {
      kept_ = std::move(connection);
    }
    return {.state = state_in(results.back())};
  }

 private:
  // Commits that wait for the lease can fill the server, and must not lock out those who would renew it.
  Connection connect(const core::GuardRenewal& renewal, const host::Deadline& deadline) const {
    try {
      return connect(renewal, deadline, Entrance::client);
    } catch (const DatabaseError& error) {
      if (error.sqlstate != sqlstate::too_many_connections) {
        throw;
      }
      return connect(renewal, deadline, Entrance::wal_sender);
    }
  }

  Connection connect(const core::GuardRenewal& renewal, const host::Deadline& deadline, Entrance entrance) const {
    if (!renewal.is_local) {
      return instance_->setup().login->connect(renewal.node, deadline, entrance);
    }
    const Context context(instance_, deadline.stop_token());
    return instance_->connections.take(context.settings(), context.login(), context.require_postmaster(), deadline,
                                       entrance);
  }

  std::shared_ptr<Instance> instance_;
  std::optional<Connection> kept_;
};

GuardConnection::GuardConnection(const config::Settings& settings) : session_(std::make_unique<Session>(settings)) {}

GuardConnection::~GuardConnection() = default;

core::GuardResult GuardConnection::renew(const core::GuardRenewal& renewal, const host::Deadline& deadline) {
  try {
    return session_->renew(renewal, deadline);
  } catch (const DatabaseError& error) {
    return {.refusal = error.failure == Failure::refused && error.sqlstate != unknown_parameter ? error.what() : ""};
  } catch (const std::exception&) {
    // The local server is gone or its disk fails, and the monitor says so.
    return {};
  }
}

}  // namespace efm::postgres
