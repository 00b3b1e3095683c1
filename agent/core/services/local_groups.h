// This node's duty to the groups: it runs what the record assigns to it while it holds its lease, and nothing else.
#pragma once

#include <deque>
#include <map>
#include <string>
#include <utility>

#include "core/cluster/lease.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/services/incarnation.h"

namespace efm::core {

class LocalGroups {
 public:
  // `lease` must not count on the primary's waiver, which covers no group.
  void decide(const View& view, LeaseStatus lease, bool is_leaving, Effects& effects);
  void on_result(ActionId id, const ActionResult& result, Instant now, Effects& effects);

  const Shared<ServicesReport>& report() const { return report_; }

  // For an agent that is leaving: its groups have stopped, and the record says so or cannot.
  bool may_exit() const { return may_exit_; }

 private:
  using Key = std::pair<std::string, unsigned>;

  struct Slot {
    Incarnation incarnation;
    Version probe_version = 0;  // Of a slot that was made to look for the group.
    std::optional<ActionId> action;
    // Into `record_`.
    const GroupRecord* state = nullptr;
    const Assignment* assignment = nullptr;
    Shared<Group> successor;
  };

  struct Call {
    Key key;
    ResourceAction action;
  };

  void read_record(const View& view);
  void begin_probes();
  void drive(const View& view, LeaseStatus lease, bool must_stop, bool is_leaving, Effects& effects);
  void drop_finished();
  void describe(const Settings& settings, const Now& now);
  void count_restart(const Key& key, Incarnation& incarnation, Instant now);
  bool is_at_rest() const;

  Shared<ServicesRecord> record_;
  Version record_version_ = 0;
  std::map<std::string_view, Shared<Group>> definitions_;
  std::map<Key, Slot> slots_;
  std::map<ActionId, Call> calls_;
  std::uint64_t last_action_ = 0;

  std::map<std::string, Version> probed_;  // The probe_version for which each group's probes were begun.
  std::map<std::string, Version> to_probe_;
  Version newest_probe_version_ = 0;
  std::map<Key, std::deque<Instant>> restarts_;

  Shared<ServicesReport> report_;
  Instant next_report_at_ = Instant::min();
  Stopwatch leaving_;
  Stopwatch at_rest_;
  bool may_exit_ = true;
};

}  // namespace efm::core
