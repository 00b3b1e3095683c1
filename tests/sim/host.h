// A simulated machine, and what it shares with the others.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "core/model/effects.h"
#include "core/model/settings.h"
#include "sim/network.h"
#include "sim/postgres.h"
#include "sim/resources.h"
#include "sim/world.h"
#include "unit/record/memory_storage.h"

namespace efm::sim {

class AgentProcess;

// What switches one host off and on, for whoever asks.
struct PowerSwitch {
  enum class Fault {
    none,
    dead,  // It neither acts nor answers.
    mute,  // It acts, and does not answer.
  };

  Fault fault = Fault::none;
  Duration delay = 300ms;
  Duration boot_time = 20s;
  int uses = 0;                          // The times that it has switched the host off.
  std::map<NodeName, Time> aimed_until;  // When the latest attempt of each other node ends.
};

struct Host {
  NodeName name;
  NodeId id{};
  core::Settings settings;
  Clock clock;

  PowerSwitch power_switch;
  Duration watchdog_timeout{};  // 0 if it has none.

  // On disk.
  record::MemoryStorage storage;
  core::Memory memory;
  core::ResetPlan founding_plan;
  Time disk_stalled_until{};
  Duration vip_delay{};  // Added to each change of the virtual IP.

  // Gone with the power.
  bool is_up = true;
  bool has_boot_marker = false;
  bool holds_vip = false;
  std::optional<Time> watchdog_fires_at;
  std::shared_ptr<AgentProcess> agent;  // Null if none runs.
};

// Turns records into Raft's values and back. JSON would take most of a run's time, so most runs only number them.
class Wire {
 public:
  explicit Wire(bool uses_codec) : uses_codec_(uses_codec) {}

  std::string encode(const core::Record& record);
  core::Record decode(const std::string& value) const;
  core::Heartbeat carry(core::Heartbeat heartbeat) const;

  // Changes heartbeats in flight, to plant a bug that the checks must find.
  std::function<void(core::Heartbeat&)> tamper;

 private:
  bool uses_codec_;
  std::vector<core::Record> records_;
};

struct Environment {
  Environment(std::uint64_t seed, bool is_traced, bool uses_codec) : world(seed, is_traced), wire(uses_codec) {}

  World world;
  Network network{world};
  Postgres postgres{world, network};
  Resources resources{world};
  Wire wire;
  std::map<NodeName, Host> hosts;

  int task_failure_percent = 0;  // Never a fence: SIGKILL does not fail.
  int slow_task_percent = 0;

  std::function<void(const Host&, const core::Record&)> on_record;
  std::function<void(const NodeName&, bool on)> set_power;
  std::string last_note;
  std::vector<core::Event> events;
  std::map<core::RequestId, core::Reply> replies;
};

}  // namespace efm::sim
