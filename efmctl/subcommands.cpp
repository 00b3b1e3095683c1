#include "efmctl/commands/change.h"
#include "efmctl/commands/nodes.h"
#include "efmctl/commands/plan.h"
#include "efmctl/commands/planned.h"
#include "efmctl/commands/rebuild.h"
#include "efmctl/commands/reset.h"
#include "efmctl/commands/services.h"
#include "efmctl/commands/setup.h"
#include "efmctl/commands/status.h"
#include "efmctl/commands/units.h"
#include "efmctl/doctor/doctor.h"
#include "efmctl/doctor/preflight.h"
#include "efmctl/setup/commands.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {
namespace {

using Kind = Parameter::Kind;

Parameter cluster_operand() {
  return {Kind::operand, "CLUSTER", "A name, for /etc/efm/NAME.properties, or the path of a properties file"};
}

std::vector<Subcommand> status_subcommands() {
  const Parameter cluster = cluster_operand();
  return {
      {"cluster-status",
       "Show every node, and whether a failover would succeed now",
       {cluster, {Kind::flag, "watch", "Keep showing it, with the replication and the latest failover"}},
       cluster_status},
      {"cluster-status-json", "The same as JSON", {cluster}, cluster_status_json},
      {"node-status-json", "Show this node as JSON", {cluster}, node_status_json},
      {"replication-status", "Show who streams from whom, and how far behind", {cluster}, replication_status},
      {"replication-status-json", "The same as JSON", {cluster}, replication_status_json},
      {"history",
       "Show the recent failovers, switchovers and jobs, with their steps, times and reasons",
       {cluster, {Kind::flag, "json", "Print JSON"}},
       history},
      {"history-json", "The same as JSON", {cluster}, history_json},
      {"doctor", "Find what would spoil a failover, and give the remedy", {cluster}, doctor},
  };
}

std::vector<Subcommand> database_subcommands() {
  const Parameter cluster = cluster_operand();
  return {
      {"promote",
       "Make a standby the primary, and wait until that is done",
       {cluster,
        {Kind::flag, "switchover", "Bring the old primary back as a standby; without this it stays down"},
        {Kind::option, "target", "The standby to promote, by address or node.name (default: the best one)", "ADDRESS"},
        {Kind::option, "sourcenode", "The standby whose replication settings the old primary takes", "ADDRESS"},
        {Kind::option, "at", "Schedule the switchover, as for 2027-03-02T02:00 or +90min", "TIME"},
        {Kind::flag, "cancel", "Cancel the scheduled switchover"},
        {Kind::flag, "quiet", "Send no notifications"},
        {Kind::flag, "noscripts", "Skip script.fence, script.post.promotion and the switchover's hooks"},
        {Kind::flag, "dry-run", "Only check, and say what would happen"},
        {Kind::flag, "skip-checks", "Go ahead whatever the readiness checks have found"},
        {Kind::flag, "accept-data-loss", "Promote even if an unreachable node may hold the only copy of a commit"}},
       promote},
      {"db-set",
       "Check PostgreSQL settings, set them on every node, and say which need a restart",
       {cluster,
        {Kind::operands, "SETTING", "NAME=VALUE, or with -reset a name"},
        {Kind::flag, "reset", "Take the settings out of postgresql.auto.conf"},
        {Kind::flag, "json", "Print the outcome as JSON"}},
       db_set},
      {"db-restart",
       "Restart the servers one at a time, and wait until the cluster is whole again",
       {cluster,
        {Kind::flag, "pending", "Only those with a setting that waits for a restart"},
        {Kind::flag, "in-place", "Restart the primary where it is, without a switchover"},
        {Kind::flag, "dry-run", "Only say in which order they would restart"},
        {Kind::flag, "cancel", "End the db-restart that is under way, after its present server"},
        {Kind::flag, "json", "Print the outcome as JSON"}},
       db_restart},
      {"resume", "Have this node's idle agent monitor its database again", {cluster}, resume},
      {"create-standby",
       "Make a node a standby, from a base backup or with script.clone",
       {cluster,
        {Kind::option, "node", "The node to rebuild (default: this one)", "NODE"},
        {Kind::option, "source", "Take a base backup of this standby", "NODE"},
        {Kind::option, "max-rate", "Take a base backup of at most this much a second, such as 50MB", "SIZE"},
        {Kind::flag, "basebackup", "Take a base backup even if script.clone is set"},
        {Kind::flag, "json", "Print the outcome as JSON"},
        {Kind::flag, "yes", "Replace existing data without asking"},
        {Kind::flag, "prompt", "Ask first in any case, even without a terminal"},
        {Kind::option, "slot", "The replication slot to stream through", "NAME"},
        {Kind::option, "waldir", "Keep the WAL in this folder", "DIR"},
        {Kind::flag, "copyconfig", "Take the primary's configuration files in place of this node's"}},
       create_standby},
      {"adopt",
       "After pg_upgrade or a restore, keep the primary's data and rebuild the standbys",
       {cluster, {Kind::flag, "yes", "Do not ask first"}, {Kind::flag, "json", "Print the outcome as JSON"}},
       adopt},
  };
}

std::vector<Subcommand> cluster_subcommands() {
  const Parameter cluster = cluster_operand();
  const Parameter address{Kind::operand, "ADDRESS", "The node's address or host name"};
  const Parameter member{Kind::operand, "ADDRESS", "The node's address or node.name"};
  const std::string priority_help = "1 is promoted first, 0 never";
  return {
      {"allow-node",
       "Let a node join",
       {cluster, address, {Kind::optional_operand, "PRIORITY", priority_help}},
       allow_node,
       "add-node"},
      {"disallow-node", "Take a node off the allowed list", {cluster, member}, disallow_node, "remove-node"},
      {"set-priority",
       "Set a standby's place in the priority list",
       {cluster, member, {Kind::operand, "PRIORITY", priority_help}},
       set_priority},
      {"pause", "Suspend failover, for maintenance", {cluster}, pause_cluster},
      {"unpause", "End a pause", {cluster}, unpause_cluster},
      {"reload", "Have this node's agent read its files and certificates again", {cluster}, reload},
      {"reset-members", "Forget the nodes that are gone", {cluster}, reset_members},
      {"stop-cluster",
       "Stop every agent, and leave the databases running",
       {cluster,
        {Kind::flag, "databases", "Stop the databases first; the agents start them again"},
        {Kind::flag, "json", "With -databases, print the outcome as JSON"}},
       stop_cluster},
      {"test-notification", "Send a test message to this node's notification targets", {cluster}, test_notification},
  };
}

std::vector<Subcommand> service_subcommands() {
  const Parameter file{Kind::operand, "FILE", "A services file, in the syntax of cluster.conf"};
  const Parameter cluster = cluster_operand();
  const Parameter group{Kind::operand, "GROUP", "The name of a service or a vm"};
  const Parameter node{Kind::operand, "NODE", "The node's address or node.name"};
  const Parameter target{Kind::option, "target", "The node to run it on (default: the best one)", "NODE"};
  const Parameter incarnation{Kind::option, "incarnation", "Which of several incarnations", "NUMBER"};
  using core::command::GroupVerb;
  return {
      {"service-status", "Show every group, where it runs, and why", {cluster}, service_status},
      {"service-status-json", "The same as JSON", {cluster}, service_status_json},
      {"apply",
       "Put a services file in force in the whole cluster, and show what will move",
       {cluster, file, {Kind::flag, "dry-run", "Only check, and say what would happen"}},
       apply},
      {"enable", "Let a group run, and clear its failures", {cluster, group, target}, manage_group<GroupVerb::enable>},
      {"disable", "Stop a group, and keep it stopped", {cluster, group}, manage_group<GroupVerb::disable>},
      {"relocate",
       "Move a group to another node",
       {cluster, group, target, incarnation},
       manage_group<GroupVerb::relocate>},
      {"restart",
       "Stop and start a group where it is",
       {cluster, group, incarnation},
       manage_group<GroupVerb::restart>},
      {"freeze", "Leave a group alone, for maintenance", {cluster, group}, manage_group<GroupVerb::freeze>},
      {"unfreeze", "Manage a frozen group again", {cluster, group}, manage_group<GroupVerb::unfreeze>},
      {"drain",
       "Move every group off a node, keep it empty, and promote it last",
       {cluster, node, {Kind::flag, "switchover", "If it is the primary, switch over first"}},
       drain},
      {"undrain", "Let a drained node run groups and be promoted again", {cluster, node}, undrain},
      {"plan",
       "Show where a services file's groups would run, and why; it needs no agent",
       {file,
        {Kind::repeated_option, "down", "Suppose that this node has failed", "NODE"},
        {Kind::repeated_option, "node", "Suppose that the cluster has this node too", "NODE"},
        {Kind::option, "primary", "Suppose that the PostgreSQL primary is on this node", "NODE"},
        {Kind::flag, "json", "Print JSON"}},
       plan},
  };
}

std::vector<Subcommand> reset_subcommands() {
  const Parameter cluster = cluster_operand();
  const Parameter node{Kind::operand, "NODE", "The node's address or node.name"};
  const Parameter yes{Kind::flag, "yes", "Do not ask first"};
  return {
      {"reset-status", "Show each node's state, and check each reset device without using it", {cluster}, reset_status},
      {"reset-node", "Switch a node off and on again", {cluster, node, yes}, reset_node},
      {"confirm-down",
       "State that a silent node is off, so that its groups and the primary can start elsewhere",
       {cluster, node, yes},
       confirm_down},
      {"disable-node", "Have a node neither count nor be reset", {cluster, node, yes}, disable_node},
      {"enable-node", "Have a disabled node count again", {cluster, node}, enable_node},
      {"force-quorum",
       "Go on with the nodes that this agent hears, though they are no majority",
       {cluster, yes},
       force_quorum},
  };
}

std::vector<Subcommand> building_subcommands() {
  const Parameter cluster = cluster_operand();
  const Parameter dry_run{Kind::flag, "dry-run", "Only check, and say what would happen"};
  const Parameter json{Kind::flag, "json", "Print JSON, and the progress on standard error"};
  const Parameter set{Kind::repeated_option, "set", "Give a property this value, as NAME=VALUE", "ASSIGNMENT"};
  const Parameter certs{Kind::option, "certs", "A folder with the CA's key, or with the node's .crt and .key", "DIR"};
  return {
      {"setup",
       "Make the local primary the first node of a cluster; it shows its plan and asks",
       {cluster,
        {Kind::option, "vip", "The virtual IP, with /PREFIX unless that is the interface's", "ADDRESS"},
        {Kind::option, "address", "This node's address, with a port unless that is 7800", "ADDRESS"},
        {Kind::repeated_option, "network", "Where the nodes are, for pg_hba.conf (default: this host's subnet)",
         "CIDR"},
        {Kind::option, "connect", "How to reach the server, as libpq takes it (default: its Unix socket)", "CONNINFO"},
        {Kind::option, "user", "The role to create for the agents (default: efm)", "ROLE"},
        certs,
        set,
        {Kind::flag, "yes", "Carry the plan out without asking"},
        {Kind::flag, "restart", "Restart PostgreSQL if its settings need that"},
        dry_run,
        json},
       setup::found_cluster},
      {"invite",
       "Allow a new node, and print the file that it joins with",
       {cluster,
        {Kind::operand, "ADDRESS", "The new node's address or host name, with a port unless that is this node's"},
        {Kind::flag, "witness", "It is to have no database"},
        {Kind::option, "expires", "How long the file is good for, such as 30min (default: 24h)", "TIME"},
        certs,
        dry_run,
        json},
       setup::invite},
      {"join",
       "Make this host a running member, from the file of efmctl invite",
       {{Kind::operand, "FILE", "The invitation, or - for standard input"},
        {Kind::option, "dir", "The folder for the properties file (default: the inviting node's)", "DIR"},
        set,
        {Kind::flag, "yes", "Stop another database that is in the way, and set it aside, without asking"},
        dry_run,
        json},
       setup::join},
  };
}

std::vector<Subcommand> setup_subcommands() {
  const Parameter cluster = cluster_operand();
  return {
      {"init",
       "Look at the local PostgreSQL and write a configuration for it",
       {cluster,
        {Kind::option, "address", "This node's address, with a port unless that is 7800", "ADDRESS"},
        {Kind::option, "connect", "How to reach the server, as libpq takes it (default: its Unix socket)", "CONNINFO"},
        {Kind::option, "user", "The role for the agents (default: the one that connects)", "ROLE"},
        {Kind::repeated_option, "peer", "An agent to join (default on a standby: its upstream's)", "ADDRESS"},
        {Kind::flag, "witness", "This node has no database; -connect names any node's"}},
       init},
      {"make-certs",
       "Make the cluster's CA, once, and a certificate for each address",
       {{Kind::operand, "DIR", "The folder for the files"},
        {Kind::operands, "ADDRESS", "Each node's address or host name"},
        {Kind::option, "owner", "Who gets the nodes' keys when root runs this (default: the agent's user)", "USER"}},
       make_certs},
      {"check-config",
       "Check the properties and nodes files, and print the settings in force",
       {cluster},
       check_config},
      {"encrypt",
       "Encrypt a password for the properties file",
       {cluster, {Kind::flag, "from-env", "Take the password from EFMPASS, and print only the value"}},
       encrypt_password},
      {"upgrade-conf",
       "Convert EFM's properties and nodes files",
       {cluster, {Kind::option, "source", "The folder of the old files (default: in place, or EFM's own)", "DIR"}},
       upgrade_conf},
      {"preflight",
       "Check, as the agent's user, whether the agent would start and protect this database",
       {cluster},
       preflight},
  };
}

std::vector<Subcommand> unit_subcommands() {
  const Parameter cluster = cluster_operand();
  return {
      {"start-gate", "Fail if PostgreSQL would start writable without the right to", {cluster}, start_gate},
      {"hand-over",
       "Switch over if this node is the primary",
       {cluster, {Kind::flag, "at-shutdown", "Do nothing unless systemd is shutting the host down"}},
       hand_over},
      {"stop-at-shutdown", "Stop a server that has no unit, if the host is shutting down", {cluster}, stop_at_shutdown},
  };
}

}  // namespace

std::vector<SubcommandGroup> subcommand_groups() {
  return {
      {"Status", status_subcommands()},
      {"Databases", database_subcommands()},
      {"Cluster", cluster_subcommands()},
      {"Services", service_subcommands()},
      {"Resets and the quorum", reset_subcommands()},
      {"Set-up", building_subcommands()},
      {"Set-up by hand", setup_subcommands()},
      {"For systemd's units", unit_subcommands()},
  };
}

}  // namespace efm::ctl
