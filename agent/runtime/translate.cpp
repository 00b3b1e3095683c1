#include "runtime/translate.h"

#include <fmt/core.h>
#include <unistd.h>

#include "config/compare.h"

namespace efm::runtime {
namespace {

log::Level to_log_level(config::LogLevel level) {
  switch (level) {
    case config::LogLevel::trace:
    case config::LogLevel::debug:
      return log::Level::debug;
    case config::LogLevel::info:
      return log::Level::info;
    case config::LogLevel::warn:
      return log::Level::warning;
    case config::LogLevel::error:
      return log::Level::error;
  }
  return log::Level::info;
}

core::SynchronousMode to_synchronous_mode(config::SynchronousMode mode) {
  if (mode == config::SynchronousMode::unmanaged) {
    return core::SynchronousMode::unmanaged;
  }
  return mode == config::SynchronousMode::on ? core::SynchronousMode::on : core::SynchronousMode::strict;
}

}  // namespace

core::Policy to_policy(const config::Settings& settings) {
  core::Policy policy;
  policy.self = settings.node.name;
  policy.port = settings.node.bind.port;
  for (const config::Endpoint& peer : settings.peers) {
    policy.seeds[peer.host] = peer.port;
  }
  policy.auto_allow_hosts = settings.node.auto_allow_hosts;
  policy.has_database = settings.hosts_database();
  policy.probes = settings.cluster_has_database();
  policy.shared_settings = config::must_match(settings);
  policy.alias = settings.node.alias;
  policy.runs_services = ::geteuid() == 0;
  policy.enable_stop_cluster = settings.node.enable_stop_cluster;

  policy.node_timeout = settings.timing.node_timeout;
  policy.local_period = settings.timing.local_period;
  policy.local_timeout = settings.timing.local_timeout;
  policy.restart_timeout = settings.timing.restart_connection_timeout;
  policy.phase_timeout = settings.timing.switchover_timeout;
  policy.fence_script_timeout = settings.scripts.fence_timeout;

  const config::FailoverSettings& failover = settings.failover;
  policy.auto_failover = failover.auto_failover;
  policy.auto_reconfigure = failover.auto_reconfigure;
  policy.promotable = failover.promotable;
  policy.use_replay_tiebreaker = failover.use_replay_tiebreaker;
  policy.minimum_standbys = static_cast<unsigned>(failover.minimum_standbys);
  policy.preferred_standbys = failover.priority_standbys;
  policy.stop_isolated_primary = failover.stop_isolated_primary;
  policy.primary_shutdown_as_failure = failover.primary_shutdown_as_failure;
  policy.detach_on_agent_failure = failover.detach_on_agent_failure;

  policy.vip = settings.virtual_ip.address;
  policy.check_vip = settings.virtual_ip.check_before_promotion;
  policy.vip_timeout = settings.virtual_ip.check_timeout;

  policy.auto_rewind = settings.rejoin.auto_rewind;
  policy.auto_basebackup = settings.rejoin.auto_basebackup;
  policy.resume_after_startup = settings.rejoin.resume_startup_period;
  policy.resume_after_failure = settings.rejoin.resume_failure_period;
  policy.keep_slots = settings.slots.enabled;
  policy.mirror_slots_period = settings.slots.mirror_period;

  policy.lower_acknowledgements = settings.synchronous.reconfigure_num_sync;
  policy.max_acknowledgements = settings.synchronous.reconfigure_num_sync_max;
  policy.give_up_synchronous = settings.synchronous.reconfigure_sync_primary;
  policy.synchronous_mode = to_synchronous_mode(settings.synchronous.mode);
  policy.site = settings.node.site;
  policy.maximum_lag = failover.maximum_lag;
  policy.wal_rescue_timeout = failover.wal_rescue_timeout;

  const config::ResetSettings& reset = settings.reset;
  policy.reset = {.tie_breaker = reset.tie_breaker,
                  .tie_delay = reset.tie_delay,
                  .resets_at_startup = reset.tie_startup == config::TieStartup::reset,
                  .has_founding_devices = !reset.founding_file.empty(),
                  .power_failure_is_down = reset.power_failure,
                  .follows_failed_stop = reset.after_failed_stop,
                  .database_takeover_is_fenced = reset.database_takeover == config::DatabaseTakeover::fenced,
                  .timeout = reset.timeout,
                  .monitor_period = reset.monitor_period,
                  .join_delay = reset.join_delay};
  policy.networks = settings.node.heartbeat_addresses;
  return policy;
}

host::LogSettings to_log_settings(const config::Settings& settings) {
  host::LogSettings result{.level = to_log_level(settings.log.level)};
  if (settings.log.file_enabled) {
    result.file = settings.log_file();
  }
  if (const config::SyslogSettings& syslog = settings.log.syslog; syslog.enabled) {
    result.syslog = host::SyslogSettings{syslog.host, syslog.port, syslog.protocol == config::SyslogProtocol::tcp,
                                         fmt::format("LOCAL{}", syslog.local_facility)};
  }
  return result;
}

mesh::TlsFiles to_tls_files(const config::Settings& settings) {
  return {settings.tls.ca_file, settings.tls.cert_file, settings.tls.key_file};
}

}  // namespace efm::runtime
