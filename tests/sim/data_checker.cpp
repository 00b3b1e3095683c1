#include "sim/data_checker.h"

#include <algorithm>

#include "sim/agent_process.h"

namespace efm::sim {
namespace {

constexpr Duration time_to_notice = 3s;
constexpr Duration time_to_be_heard_again = 10s;
constexpr int starts_of_a_crash_loop = 3;

}  // namespace

void DataChecker::on_promotion_by_hand(const NodeName& node, bool is_slip) {
  if (!is_slip) {
    by_hand_[node] = {environment_.world.now()};
  }
}

bool DataChecker::is_attended(const Host& host) const {
  return host.agent && !host.agent->is_frozen() && host.storage.state.snapshot.index != 0 &&
         environment_.world.now() >= host.disk_stalled_until && environment_.network.is_in_touch(host.name, {});
}

std::string DataChecker::after_step(const core::Record& record) {
  const Time now = environment_.world.now();
  // Nothing here changes in less time, and there are many steps.
  if (now < checked_at_ + 20ms) {
    return {};
  }
  checked_at_ = now;
  last_calm_ = record.operation ? last_calm_ : now;
  for (const auto& [name, server] : environment_.postgres.servers()) {
    if (!is_attended(environment_.hosts.at(name)) || !record.allowed.contains(name)) {
      last_unattended_[name] = now;
    }
    if (record.primary.promoted_by_hand.contains(name) && !server.was_ever_promoted_by_hand) {
      return fmt::format("{} is taken for a server that was promoted by hand", name);
    }
    const auto promotion = by_hand_.find(name);
    if (promotion == by_hand_.end()) {
      continue;
    }
    if (!server.promoted_by_hand || name == record.primary.owner || !record.allowed.contains(name)) {
      by_hand_.erase(promotion);
    } else if (server.rebuilding && promotion->second.is_known) {
      return fmt::format("{} was promoted by hand, and is rewound without the DBA's word", name);
    } else if (now >= std::max(promotion->second.at, last_unattended_[name]) + time_to_notice) {
      // A promotion that was already under way cannot be called back.
      promotion->second.is_known = promotion->second.is_known || !core::is_in_phase(record, core::Phase::promoting);
    }
  }
  return {};
}

std::string DataChecker::on_writable(const Server& server, const core::Record& record) {
  if (!core::is_in_phase(record, core::Phase::promoting) || server.name != record.primary.owner) {
    return {};
  }
  for (const auto& [name, promotion] : by_hand_) {
    if (promotion.is_known && name != server.name) {
      return fmt::format("{} is promoted beside {}, which was promoted by hand", server.name, name);
    }
  }
  return check_rescue(server, record);
}

std::string DataChecker::check_rescue(const Server& server, const core::Record& record) const {
  const core::Operation& operation = record.operation.value();
  if (!last_commit_ || server.wal.contains(last_commit_->wal) || operation.accept_data_loss) {
    return {};
  }
  const Server& old = *last_commit_->server;
  const auto unattended = last_unattended_.find(old.name);
  const bool was_in_reach =
      unattended == last_unattended_.end() || unattended->second + time_to_be_heard_again < last_calm_;
  const bool could_run = !old.has_failed_to_start && old.primary_starts < starts_of_a_crash_loop;
  if (old.name == operation.old_primary && was_in_reach && could_run && old.wal.contains(last_commit_->wal)) {
    return fmt::format("{} is promoted without commits that {} could have kept", server.name, old.name);
  }
  return {};
}

}  // namespace efm::sim
