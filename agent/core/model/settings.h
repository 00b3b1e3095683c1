// The settings that bear on decisions.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/poolers.h"
#include "core/model/reset_state.h"

namespace efm::core {

using Directory = std::map<NodeName, std::uint16_t>;

enum class SynchronousMode { unmanaged, on, strict };

struct Settings {
  NodeName self;
  std::uint16_t port = 0;
  Directory seeds;  // The nodes file, without this node.
  bool auto_allow_hosts = false;
  bool has_database = false;
  bool probes = false;  // It has a login for the other nodes' databases.
  std::map<std::string, std::string> shared_settings;
  std::string alias;  // node.name
  bool runs_services = false;

  Duration node_timeout = std::chrono::seconds{5};
  Duration local_period = std::chrono::seconds{1};
  Duration local_timeout = std::chrono::seconds{5};
  Duration restart_timeout = std::chrono::seconds{60};
  Duration phase_timeout = std::chrono::seconds{30};
  Duration fence_script_timeout = std::chrono::seconds{60};
  Duration vip_timeout = std::chrono::seconds{60};

  bool auto_failover = true;
  bool auto_reconfigure = true;
  bool promotable = true;
  bool use_replay_tiebreaker = true;
  unsigned minimum_standbys = 0;
  std::vector<NodeName> preferred_standbys;
  bool stop_isolated_primary = true;
  bool primary_shutdown_as_failure = false;
  bool detach_on_agent_failure = false;
  bool enable_stop_cluster = true;

  std::string vip;
  bool check_vip = true;

  bool auto_rewind = false;
  bool auto_basebackup = false;
  bool clones_from_standby = false;
  Duration resume_after_startup = std::chrono::seconds{1};  // 0 is never.
  Duration resume_after_failure = std::chrono::seconds{1};

  Consoles poolers;
  Consoles repointed_poolers;  // Those whose included file this agent keeps.
  Duration pooler_pause_timeout = std::chrono::seconds{2};

  bool keep_slots = true;
  Duration mirror_slots_period{};  // 0 is never.

  bool lower_acknowledgements = false;              // reconfigure.num.sync
  std::optional<std::size_t> max_acknowledgements;  // reconfigure.num.sync.max
  bool give_up_synchronous = false;                 // reconfigure.sync.primary

  SynchronousMode synchronous_mode = SynchronousMode::unmanaged;
  std::string site;
  std::uint64_t maximum_lag = 0;  // In bytes; 0 is no limit.
  Duration wal_rescue_timeout{};  // 0 is no rescue.

  ResetSettings reset;
  std::vector<std::string> networks;  // heartbeat.addresses

  // What the mesh knows, for the status.
  std::optional<WallTime> certificate_expiry;         // Of the first of the loaded certificates to expire.
  std::map<NodeName, std::string> unreachable_peers;  // The address that was tried, and how it failed.

  Duration heartbeat_interval() const { return node_timeout / 10; }

  // A heartbeat this overdue is the first sign of trouble.
  Duration lateness() const { return 3 * heartbeat_interval(); }

  // Clients hang on a suspended server, so it is not kept for longer.
  Duration longest_suspension() const { return 6 * node_timeout; }
};

}  // namespace efm::core
