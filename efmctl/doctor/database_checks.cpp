#include "efmctl/doctor/database_checks.h"

#include <fmt/core.h>

#include <algorithm>

#include "efmctl/doctor/guard_checks.h"
#include "efmctl/doctor/logical_slot_checks.h"
#include "efmctl/doctor/setting_checks.h"
#include "postgres/client/login.h"

namespace efm::ctl {
namespace {

class DatabaseExamination {
 public:
  DatabaseExamination(const config::Settings& settings, const Topology& topology, Findings& findings)
      : settings_{settings}, topology_{topology}, findings_{findings} {}

  NodeSet run() {
    postgres::Login login{std::make_shared<const config::Settings>(settings_)};
    for (const NodeName& node : topology_.databases) {
      attempt(node, [&] { admit({node, login.connect(node, host::Deadline{max_question_time})}); });
    }
    for (CheckedServer& server : servers_) {
      attempt(server.node, [&] {
        examine_slots(server);
        guards_[server.node] = examine_guard(server, findings_);
        logical_slots_[server.node] = examine_logical_slots(server, findings_);
      });
    }
    compare_settings(shown_settings_, findings_);
    compare_logical_slots();
    return compare_guards();
  }

 private:
  void attempt(const NodeName& node, const std::function<void()>& step) {
    try {
      step();
    } catch (const std::runtime_error& error) {
      findings_.problem(fmt::format("The database on {} cannot be examined from here: {}", node, error.what()),
                        "See that it runs, and check its listen_addresses, its pg_hba.conf and the password.");
    }
  }

  void admit(CheckedServer server) {
    for (const postgres::Row& row : server.ask("SELECT name, setting, current_setting(name) FROM pg_settings")) {
      server.settings[row[0]] = row[1];
      shown_settings_[server.node][row[0]] = row[2];
    }
    servers_.push_back(std::move(server));
  }

  void examine_slots(CheckedServer& server) {
    for (const postgres::Row& row : server.ask(
             "SELECT slot_name FROM pg_replication_slots WHERE slot_type = 'physical' AND wal_status = 'lost'")) {
      findings_.warn(fmt::format("The slot {} on {} has lost its WAL.", row[0], server.node),
                     "Drop it, and clone the standby that it was for.");
    }
  }

  void compare_logical_slots() {
    const std::set<std::string> wanted = logical_slots_[topology_.primary].to_copy;
    for (const CheckedServer& server : servers_) {
      if (server.node != topology_.primary && logical_slots_.contains(server.node)) {
        examine_slot_copies(server, logical_slots_.at(server.node), wanted, findings_);
      }
    }
  }

  // Returns the nodes whose guard is armed.
  NodeSet compare_guards() {
    const bool is_used =
        std::ranges::any_of(guards_, [](const auto& guard) { return guard.second != GuardCondition::absent; });
    NodeSet armed;
    for (const auto& [node, condition] : guards_) {
      if (condition == GuardCondition::armed) {
        armed.insert(node);
      } else if (condition == GuardCondition::absent && is_used) {
        findings_.warn(fmt::format("Other servers load the commit guard, and the one on {} does not.", node),
                       "Install it there, add efm_guard to shared_preload_libraries, and restart the server.");
      }
    }
    return armed;
  }

  const config::Settings& settings_;
  const Topology& topology_;
  Findings& findings_;
  std::vector<CheckedServer> servers_;
  ShownSettings shown_settings_;
  std::map<NodeName, GuardCondition> guards_;
  std::map<NodeName, LogicalSlots> logical_slots_;
};

}  // namespace

NodeSet examine_databases(const config::Settings& settings, const Topology& topology, Findings& findings) {
  return DatabaseExamination{settings, topology, findings}.run();
}

}  // namespace efm::ctl
