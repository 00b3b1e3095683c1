#include "efmctl/doctor/logical_slot_checks.h"

#include <fmt/core.h>

#include "postgres/replication/failover_slots.h"

namespace efm::ctl {
namespace {

constexpr std::size_t first_version_with_failover_slots = 17;

std::string remedy_for_missing_copy(const CheckedServer& standby) {
  if (standby.major_version() < first_version_with_failover_slots) {
    return "That server is of another major version than the primary.";
  }
  if (standby.settings.at("wal_level") != "logical") {
    return "Set wal_level = logical there, and restart the server.";
  }
  for (const char* name : {"sync_replication_slots", "hot_standby_feedback", "primary_slot_name"}) {
    if (const std::string& value = standby.settings.at(name); value.empty() || value == "off") {
      return fmt::format("{} is not in force there. Its agent sets it, if it runs and auto.reconfigure is true.", name);
    }
  }
  return "A copy becomes usable once the slot's consumer has advanced. If it has, see that server's log.";
}

}  // namespace

LogicalSlots examine_logical_slots(CheckedServer& server, Findings& findings) {
  LogicalSlots slots;
  for (const postgres::Row& row :
       server.ask(fmt::format("SELECT slot_name, {}, to_jsonb(slot) ->> 'synced' = 'true' AND pg_is_in_recovery(), "
                              "to_jsonb(slot) ->> 'invalidation_reason' IS NULL "
                              "FROM pg_replication_slots slot WHERE slot_type = 'logical' AND NOT temporary",
                              postgres::is_own_failover_slot))) {
    const std::string& name = row[0];
    const bool is_for_failover = row[1] == "t";
    const bool is_copy = row[2] == "t";
    const bool is_valid = row[3] == "t";
    if (!is_copy && !is_for_failover) {
      findings.warn(fmt::format("The logical slot {} on {} will be lost in a failover.", name, server.node),
                    server.major_version() < first_version_with_failover_slots
                        ? "Before PostgreSQL 17 no standby copies it. Plan to set its consumer up afresh."
                        : "Give it failover = true, as with ALTER SUBSCRIPTION ... SET (failover = true).");
    } else if (is_valid) {
      (is_copy ? slots.copies : slots.to_copy).insert(name);
    }
  }
  if (!slots.to_copy.empty() && server.settings.at("synchronized_standby_slots").empty()) {
    findings.warn(fmt::format("Consumers of the failover slots on {} can get ahead of the standbys.", server.node),
                  "List the standbys' slots in synchronized_standby_slots. The consumers then wait for each of them.");
  }
  return slots;
}

void examine_slot_copies(const CheckedServer& standby, const LogicalSlots& slots, const std::set<std::string>& wanted,
                         Findings& findings) {
  for (const std::string& name : wanted) {
    if (!slots.copies.contains(name)) {
      findings.warn(fmt::format("{} has no usable copy of the failover slot {}.", standby.node, name),
                    remedy_for_missing_copy(standby));
    }
  }
}

}  // namespace efm::ctl
