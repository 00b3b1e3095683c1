#include "postgres/control/handover.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "host/loop/clock.h"
#include "postgres/control/shutdown.h"
#include "postgres/wal/wal_page.h"

namespace efm::postgres {
namespace {

// What the candidate may take to replay all that the primary has written. The outage grows by as much.
constexpr Duration max_handover_lag{400};
constexpr Duration consumer_grace{1000};
// The shutdown has to write all that was changed since the last checkpoint began, and clients wait for that.
constexpr Duration max_checkpoint_age{250};
constexpr int max_handover_checkpoints = 5;

// How far the candidate has got. The primary knows that without a new connection, but only for a sender that it can
// tell from the others, and it hears little of a long replay. So the candidate itself is asked when needed.
class CandidateGauge {
 public:
  CandidateGauge(const Context& context, const core::task::PrepareHandover& task) : context_(context), task_(task) {}

  core::WalPosition read() {
    if (!connection_) {
      if (const std::optional<core::WalPosition> position = ask_primary()) {
        return *position;
      }
      connect();
    }
    if (!connection_) {
      throw std::runtime_error(fmt::format("{} cannot be asked how much WAL it has: {}", task_.candidate, refusal_));
    }
    return position_in(
        connection_->query("SELECT pg_last_wal_receive_lsn(), pg_last_wal_replay_lsn()", {}, context_.local_deadline())
            .at(0));
  }

  // It tries once.
  void connect() {
    try {
      if (!connection_ && refusal_.empty()) {
        connection_ = context_.login().connect(task_.candidate, context_.local_deadline());
      }
    } catch (const DatabaseError& error) {
      refusal_ = error.what();
    }
  }

 private:
  static core::WalPosition position_in(const Row& row) {
    // The padding after a switch of segments counts as replayed before it has arrived.
    const Lsn received = parse_lsn(row.at(0)).value_or(Lsn{});
    return {.received = received, .replayed = std::min(received, parse_lsn(row.at(1)).value_or(Lsn{}))};
  }

  // Among senders of one name, the slowest stands for the candidate if that cannot be asked.
  std::optional<core::WalPosition> ask_primary() const {
    Rows senders = context_.query(
        "SELECT flush_lsn, replay_lsn, application_name FROM pg_stat_replication ORDER BY replay_lsn NULLS FIRST");
    std::erase_if(senders, [&](const Row& row) { return task_.sender_name.empty() || row.at(2) != task_.sender_name; });
    const bool is_usable = !senders.empty() && (senders.size() == 1 || !refusal_.empty());
    return is_usable ? std::optional(position_in(senders.front())) : std::nullopt;
  }

  const Context& context_;
  const core::task::PrepareHandover& task_;
  std::optional<Connection> connection_;
  std::string refusal_;
};

class Preparation {
 public:
  // It gives up before the coordinator does, so that the refusal has a reason.
  Preparation(const Context& context, const core::task::PrepareHandover& task)
      : context_(context),
        candidate_(task.candidate),
        gauge_(context, task),
        deadline_(context.deadline(context.settings().timing.switchover_timeout * 9 / 10)) {}

  std::string run() {
    bool has_checkpoint = false;
    Lsn mark{};
    Duration last_round = Duration::max();
    for (int round = 0; round < max_handover_checkpoints; ++round) {
      const Instant began = host::now();
      has_checkpoint = checkpoint();
      mark = flushed();
      await_consumers();
      if (!candidate_.empty()) {
        mark = await_candidate();
      }
      const auto age = std::chrono::duration_cast<Duration>(host::now() - began);
      const bool is_gaining = age < std::exchange(last_round, age) / 4 * 3;
      if (!has_checkpoint || age <= max_checkpoint_age || !is_gaining || deadline_.remaining() < 2 * age) {
        break;
      }
    }
    context_.instance().prompt_senders =
        senders_where(fmt::format("datid IS NULL AND sent_lsn >= '{}'", to_string(mark)));
    return has_checkpoint ? "" : missing_checkpoint_grant;
  }

 private:
  bool checkpoint() const {
    try {
      return write_checkpoint(context_, deadline_);
    } catch (const DatabaseError& error) {
      throw std::runtime_error(error.failure == Failure::silent
                                   ? "its checkpoint did not end within switchover.timeout"
                                   : fmt::format("its checkpoint failed: {}", error.what()));
    }
  }

  Lsn flushed() const {
    return parse_lsn(context_.query("SELECT pg_current_wal_flush_lsn()").at(0).at(0)).value_or(Lsn{});
  }

  // Only a logical sender is connected to a database.
  std::set<pid_t> senders_where(const std::string& condition) const {
    std::set<pid_t> pids;
    for (const Row& row : context_.query(fmt::format(
             "SELECT pid FROM pg_stat_replication sender JOIN pg_stat_activity USING (pid) WHERE {}", condition))) {
      pids.insert(to_number<pid_t>(row.at(0)).value_or(0));
    }
    return pids;
  }

  // The shutdown ends those that are still behind afterwards.
  void await_consumers() const {
    const std::string is_behind =
        fmt::format("sender.state IN ('catchup', 'streaming') AND sent_lsn < '{}'", to_string(flushed()));
    host::wait_until(deadline_.within(consumer_grace), quick_poll, [&] { return senders_where(is_behind).empty(); });
  }

  // Returns a position that the candidate has replayed, and that was the primary's latest a moment ago.
  Lsn await_candidate() {
    StallTimer timer(context_.settings().timing.local_timeout);
    for (;;) {
      const host::Deadline in_time(max_handover_lag);
      const Lsn mark = flushed();
      // The WAL writer stops at the end of a page, maybe inside a record. Any commit makes it write the rest.
      if (static_cast<std::uint64_t>(mark) % wal_page_bytes == 0) {
        context_.query("SELECT txid_current()");
      }
      for (core::WalPosition position = gauge_.read(); position.replayed < mark; position = gauge_.read()) {
        if (timer.has_stalled(to_string(position.replayed) + to_string(std::min(position.received, mark)))) {
          refuse(position, fmt::format("has made no progress for {}", to_string(timer.limit())));
        }
        refuse_if_late(position);
        if (in_time.expired()) {
          gauge_.connect();
        }
        context_.pause(in_time.expired() ? slow_poll : quick_poll);
      }
      if (!in_time.expired()) {
        return mark;
      }
      refuse_if_late(gauge_.read());
    }
  }

  void refuse_if_late(const core::WalPosition& position) const {
    context_.check_stop();
    if (deadline_.expired()) {
      refuse(position, fmt::format("did not come within {} of the primary before switchover.timeout",
                                   to_string(max_handover_lag)));
    }
  }

  [[noreturn]] void refuse(const core::WalPosition& position, const std::string& trouble) const {
    throw std::runtime_error(fmt::format("{} {}: it has {} bytes of WAL yet to receive, and {} more to replay",
                                         candidate_, trouble, wal_distance(position.received, flushed()),
                                         wal_distance(position.replayed, position.received)));
  }

  const Context& context_;
  const NodeName& candidate_;
  CandidateGauge gauge_;
  const host::Deadline deadline_;
};

}  // namespace

core::TaskResult carry_out(const Context& context, const core::task::PrepareHandover& task) {
  return done(Preparation(context, task).run());
}

}  // namespace efm::postgres
