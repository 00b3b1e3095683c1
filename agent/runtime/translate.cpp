#include "runtime/translate.h"

#include <fmt/core.h>
#include <unistd.h>

#include "config/properties/compare.h"
#include "pgbouncer/console.h"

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

core::Settings to_core_settings(const config::Settings& settings) {
  core::Settings core_settings;
  core_settings.self = settings.node.name;
  core_settings.port = settings.node.bind.port;
  for (const config::Endpoint& peer : settings.peers) {
    core_settings.seeds[peer.host] = peer.port;
  }
  core_settings.auto_allow_hosts = settings.node.auto_allow_hosts;
  core_settings.has_database = settings.hosts_database();
  core_settings.probes = settings.cluster_has_database();
  core_settings.shared_settings = config::must_match(settings);
  core_settings.alias = settings.node.alias;
  core_settings.runs_services = ::geteuid() == 0;
  core_settings.enable_stop_cluster = settings.node.enable_stop_cluster;

  core_settings.node_timeout = settings.timing.node_timeout;
  core_settings.local_period = settings.timing.local_period;
  core_settings.local_timeout = settings.timing.local_timeout;
  core_settings.restart_timeout = settings.timing.restart_connection_timeout;
  core_settings.phase_timeout = settings.timing.switchover_timeout;
  core_settings.fence_script_timeout = settings.scripts.fence_timeout;

  const config::FailoverSettings& failover = settings.failover;
  core_settings.auto_failover = failover.auto_failover;
  core_settings.auto_reconfigure = failover.auto_reconfigure;
  core_settings.promotable = failover.promotable;
  core_settings.use_replay_tiebreaker = failover.use_replay_tiebreaker;
  core_settings.minimum_standbys = static_cast<unsigned>(failover.minimum_standbys);
  core_settings.preferred_standbys = failover.priority_standbys;
  core_settings.stop_isolated_primary = failover.stop_isolated_primary;
  core_settings.primary_shutdown_as_failure = failover.primary_shutdown_as_failure;
  core_settings.detach_on_agent_failure = failover.detach_on_agent_failure;

  core_settings.vip = settings.virtual_ip.address;
  core_settings.check_vip = settings.virtual_ip.check_before_promotion;
  core_settings.vip_timeout = settings.virtual_ip.check_timeout;

  for (const std::string& configured : settings.pgbouncer.consoles) {
    const std::string console = pgbouncer::console_name(settings, configured);
    core_settings.poolers.insert(console);
    if (pgbouncer::includes_own_file(settings, console)) {
      core_settings.repointed_poolers.insert(console);
    }
  }
  core_settings.pooler_pause_timeout = settings.pgbouncer.pause_timeout;

  core_settings.auto_rewind = settings.rejoin.auto_rewind;
  core_settings.auto_basebackup = settings.rejoin.auto_basebackup;
  core_settings.clones_from_standby = settings.clone.source == config::CloneSource::standby;
  core_settings.resume_after_startup = settings.rejoin.resume_startup_period;
  core_settings.resume_after_failure = settings.rejoin.resume_failure_period;
  core_settings.keep_slots = settings.slots.enabled;
  core_settings.mirror_slots_period = settings.slots.mirror_period;

  core_settings.lower_acknowledgements = settings.synchronous.reconfigure_num_sync;
  core_settings.max_acknowledgements = settings.synchronous.reconfigure_num_sync_max;
  core_settings.give_up_synchronous = settings.synchronous.reconfigure_sync_primary;
  core_settings.synchronous_mode = to_synchronous_mode(settings.synchronous.mode);
  core_settings.site = settings.node.site;
  core_settings.maximum_lag = failover.maximum_lag;
  core_settings.wal_rescue_timeout = failover.wal_rescue_timeout;

  const config::ResetSettings& reset = settings.reset;
  core_settings.reset = {.tie_breaker = reset.tie_breaker,
                         .tie_delay = reset.tie_delay,
                         .resets_at_startup = reset.tie_startup == config::TieStartup::reset,
                         .has_founding_devices = !reset.founding_file.empty(),
                         .power_failure_is_down = reset.power_failure,
                         .follows_failed_stop = reset.after_failed_stop,
                         .database_takeover_is_fenced = reset.database_takeover == config::DatabaseTakeover::fenced,
                         .timeout = reset.timeout,
                         .monitor_period = reset.monitor_period,
                         .join_delay = reset.join_delay};
  core_settings.networks = settings.node.heartbeat_addresses;
  return core_settings;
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
