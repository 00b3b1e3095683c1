// One node's configuration as typed values. docs/properties.md says what each property means.
// An empty string, path or list is a property that is not set. A default-made Settings holds the defaults,
// except for those that the loader derives from other values.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "config/syntax/endpoint.h"
#include "core/base/types.h"
#include "core/model/event.h"

namespace efm::config {

using Path = std::filesystem::path;

// A program's absolute path and its arguments, with the placeholders still in them.
using CommandLine = std::vector<std::string>;

struct FileSettings {
  Path properties;  // Absolute.
  Path nodes;       // Beside the properties file.
};

struct NodeSettings {
  NodeName name;  // Canonical: external.address, or else the host of bind.address.
  Endpoint bind;
  NodeName external_address;
  std::vector<std::string> heartbeat_addresses;
  std::string alias;  // node.name, by which a services file may name this node. Derived: the host name.
  bool is_witness = false;
  std::string site;
  bool auto_allow_hosts = false;
  bool stable_nodes_file = false;
  bool enable_stop_cluster = true;
};

// Derived: /etc/efm/tls/ca.crt, NODE.crt and NODE.key, as efmctl make-certs names them.
struct TlsSettings {
  Path ca_file;
  Path cert_file;
  Path key_file;
};

// Read through config/secrets/password.h.
struct PasswordSettings {
  std::string encrypted;
  Path key_file;  // Derived: CLUSTER.key. Relative to the properties file; use Settings::password_key_file().
  CommandLine script;
  bool script_prints_ciphertext = false;
  Duration script_retry = std::chrono::seconds{10};
};

struct DatabaseSettings {
  std::string user;
  std::string name;
  std::uint16_t port = 0;
  PasswordSettings password;
  Path passfile;
  std::string sslmode = "prefer";
  Path sslrootcert;
  Path sslcert;
  Path sslkey;

  std::string service_owner;
  std::string service_name;
  Path bin_dir;
  Path data_dir;
  Path config_dir;
  std::string application_name;
  std::string restore_command;  // %h is still in it.
};

struct TimingSettings {
  Duration node_timeout = std::chrono::seconds{5};
  Duration local_period = std::chrono::seconds{1};
  Duration local_timeout = std::chrono::seconds{5};
  Duration storage_timeout = std::chrono::seconds{30};  // 0: the disk is not probed.
  Duration remote_timeout = node_timeout / 2;           // Derived.
  Duration restart_connection_timeout = std::chrono::seconds{60};
  Duration switchover_timeout = std::chrono::seconds{30};  // For each step.
};

struct FailoverSettings {
  bool auto_failover = true;
  bool auto_reconfigure = true;
  bool promotable = true;
  bool use_replay_tiebreaker = true;
  bool stop_isolated_primary = true;
  bool primary_shutdown_as_failure = false;
  bool detach_on_agent_failure = false;
  int minimum_standbys = 0;
  std::uint64_t maximum_lag = 0;                           // In bytes; 0 is no limit.
  Duration wal_rescue_timeout = std::chrono::seconds{10};  // 0: no WAL is rescued.
  std::vector<NodeName> priority_standbys;
  std::string ping_server;
};

enum class SynchronousMode { unmanaged, on, strict };

struct SynchronousSettings {
  SynchronousMode mode = SynchronousMode::unmanaged;
  bool reconfigure_num_sync = false;
  std::optional<int> reconfigure_num_sync_max;
  bool reconfigure_sync_primary = false;
};

struct RejoinSettings {
  bool auto_rewind = false;
  bool auto_basebackup = false;
  Duration resume_startup_period = std::chrono::seconds{1};  // 0: only efmctl resume does it.
  Duration resume_failure_period = std::chrono::seconds{1};
};

enum class CloneSource { primary, standby };

struct CloneSettings {
  CloneSource source = CloneSource::primary;
  std::uint64_t max_rate = 0;  // In bytes a second; 0 is no limit.
  CommandLine script;          // In place of pg_basebackup.
  bool script_takes_delta = false;
};

struct SlotSettings {
  bool enabled = true;
  std::uint64_t max_retention_bytes = std::uint64_t{8} << 30U;
  Duration mirror_period{};  // update.physical.slots.period; 0: the DBA's slots are not mirrored.
};

struct VirtualIpSettings {
  std::string address;  // Or a host name. With it, `interface` and `prefix` are set too, except on a witness.
  std::string interface;
  int prefix = 0;
  bool single = true;
  bool check_before_promotion = true;
  Duration check_timeout = std::chrono::seconds{60};
};

struct ScriptSettings {
  CommandLine fence;
  CommandLine post_promotion;
  CommandLine remote_pre_promotion;
  CommandLine remote_post_promotion;
  CommandLine pre_switchover;
  CommandLine post_switchover;
  CommandLine database_failure;
  CommandLine primary_isolated;
  CommandLine resumed;
  CommandLine load_balancer_attach;
  CommandLine load_balancer_detach;
  Duration timeout = std::chrono::seconds{60};
  Duration fence_timeout = timeout;  // Derived.
};

struct CustomMonitorSettings {
  CommandLine script;
  Duration interval = std::chrono::seconds{10};
  Duration timeout = std::chrono::seconds{60};  // Derived: script.timeout.
  bool safe_mode = false;
};

struct MailSettings {
  std::vector<std::string> recipients;
  std::string from = "efm@localhost";  // %h is still in it.
  std::string host = "localhost";
  std::uint16_t port = 25;
  bool starttls = false;
  std::string user;
  std::string password_encrypted;  // Read through config/secrets/password.h.
  Path ca_file;
};

enum class WebhookFormat { json, slack, teams, pagerduty };

struct WebhookSettings {
  std::vector<std::string> urls;                            // Secrets: never log or show them.
  std::vector<WebhookFormat> formats{WebhookFormat::json};  // One for all the URLs, or one for each.
  std::string routing_key;                                  // PagerDuty's, and a secret too.
  Path secret_file;  // Read through config/secrets/password.h, like `secret_encrypted`.
  std::string secret_encrypted;
  Path ca_file;
};

struct NotificationSettings {
  core::Level level = core::Level::info;
  std::string text_prefix;
  CommandLine script;
  MailSettings mail;
  WebhookSettings webhooks;
};

struct PgbouncerSettings {
  std::vector<std::string> consoles;  // Each as to_string(Endpoint) writes it.
  std::string user;                   // Derived: db.user.
  std::string password_encrypted;     // Read through config/secrets/password.h, like `password_script`.
  CommandLine password_script;
  std::string sslmode = "prefer";
  Path include_file;
  Duration pause_timeout = std::chrono::seconds{2};
};

struct PgpoolSettings {
  bool enabled = false;  // If so, the rest is set.
  std::string pcp_user;
  std::string pcp_host;
  std::uint16_t pcp_port = 9898;
  Path pcp_pass_file;
  Path bin_dir;
};

struct HttpSettings {
  Endpoint address;  // Off if its host is empty.
  Path cert_file;    // With it, `key_file` is set too.
  Path key_file;
  std::uint16_t primary_check_port = 0;
};

enum class LogLevel { trace, debug, info, warn, error };
enum class SyslogProtocol { udp, tcp };

struct SyslogSettings {
  bool enabled = false;
  std::string host = "localhost";
  std::uint16_t port = 514;
  SyslogProtocol protocol = SyslogProtocol::udp;
  int local_facility = 1;  // 0 to 7, for LOCAL0 to LOCAL7.
};

struct LogSettings {
  LogLevel level = LogLevel::info;
  bool file_enabled = true;
  SyslogSettings syslog;
};

enum class TieStartup { wait, reset };
enum class DatabaseTakeover { lease, fenced };

struct ResetSettings {
  std::string tie_breaker;  // A node, or "primary".
  Duration tie_delay{};
  TieStartup tie_startup = TieStartup::wait;
  Path founding_file;
  DatabaseTakeover database_takeover = DatabaseTakeover::lease;
  Duration timeout = std::chrono::seconds{15};
  Duration monitor_period = std::chrono::seconds{2};
  Duration join_delay = std::chrono::seconds{60};
  bool power_failure = false;
  bool after_failed_stop = true;
  Path watchdog_device;
  Duration watchdog_timeout = std::chrono::seconds{5};
};

struct DirectorySettings {
  Path lock = "/run/efm";
  Path state;  // Derived: /var/lib/efm/CLUSTER.
  Path log = "/var/log/efm";
  Path pid;  // Derived: lock.dir.
};

struct Settings {
  std::string cluster;  // The properties file's name without its extension.
  FileSettings files;
  NodeSettings node;
  TlsSettings tls;
  DatabaseSettings database;
  TimingSettings timing;
  FailoverSettings failover;
  SynchronousSettings synchronous;
  RejoinSettings rejoin;
  CloneSettings clone;
  SlotSettings slots;
  VirtualIpSettings virtual_ip;
  ScriptSettings scripts;
  CustomMonitorSettings custom_monitor;
  NotificationSettings notification;
  PgbouncerSettings pgbouncer;
  PgpoolSettings pgpool;
  HttpSettings http;
  LogSettings log;
  ResetSettings reset;
  DirectorySettings directories;
  std::vector<Endpoint> peers;  // The nodes file, without this node.

  // False in a cluster that only runs other services.
  bool cluster_has_database() const { return !database.user.empty(); }
  bool hosts_database() const { return cluster_has_database() && !node.is_witness; }
  bool is_this_host(const std::string& host) const {
    return is_loopback(host) || host == node.name || host == node.bind.host;
  }

  // The loader has checked that this one fits a Unix socket's address.
  Path control_socket() const { return directories.lock / (cluster + ".sock"); }
  Path lock_file() const { return directories.lock / (cluster + ".lock"); }
  Path pid_file() const { return directories.pid / (cluster + ".pid"); }
  Path boot_marker() const { return directories.lock / (cluster + ".boot"); }
  Path password_key_file() const { return files.properties.parent_path() / database.password.key_file; }
  Path log_file() const { return directories.log / (cluster + ".log"); }
};

}  // namespace efm::config
