// The promises, checked against what is true in the simulated world and not against what any agent believes.
#pragma once

#include <map>
#include <stdexcept>
#include <vector>

#include "sim/data_checker.h"
#include "sim/host.h"

namespace efm::sim {

class Violation : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Each call throws a Violation if a promise is broken.
class Checker {
 public:
  explicit Checker(const Environment& environment) : environment_(environment) {}

  // Under managed synchronous replication, that goes for the commits of a degraded primary too.
  void expect_no_commit_lost() { keeps_every_commit_ = true; }

  // What the DBA does, and what the disks do, is not the agents' fault.
  void on_promotion_by_hand(const NodeName& node);
  void on_loss_accepted();
  void on_restore();

  // For a story that plants a faulty record.
  void expect_internal_errors() { allows_internal_errors_ = true; }

  void after_step();
  void on_record(const Host& host, const core::Record& record);
  void on_writable(const Server& server);
  void on_commit(const Server& server, const Wal& acknowledged, bool is_synchronous);

  // The newest that any agent has seen; empty before the cluster is founded.
  const core::Record& record() const { return records_.rbegin()->second; }

 private:
  struct Node {
    Time unguarded_until{};
    Time last_in_doubt{};
    // An agent alone cannot stop a primary that nobody reaches while that agent is dead or frozen.
    bool is_excused = false;
  };

  void watch(const Host& host, const Server& server, Node& node) const;
  bool has_witness(const NodeName& node) const;
  void check_succession(const core::Record& before, const core::Record& after);
  void check_followers_have_stopped(const core::Record& record) const;
  void trace(const core::Record& record) const;
  void require(const std::string& violation) const;
  [[noreturn]] void fail(const std::string& what) const;

  const Environment& environment_;
  DataChecker data_{environment_};
  std::map<NodeName, Node> nodes_;
  std::map<NodeId, core::Version> versions_;
  std::map<core::Version, core::Record> records_{{0, {}}};
  const Server* newest_writer_ = nullptr;
  std::optional<Wal> synchronous_commits_;
  bool keeps_every_commit_ = false;
  std::size_t events_seen_ = 0;
  bool allows_internal_errors_ = false;
};

}  // namespace efm::sim
