#include "postgres/replication/failover_slots.h"

#include <fmt/core.h>

#include "postgres/replication/slots.h"

namespace efm::postgres {

Upstream fit_for_copying_slots(const Context& context, Upstream upstream) {
  // Otherwise sync_replication_slots ends the postmaster of some releases, and keeps it from starting.
  if (context.query("SHOW wal_level").at(0).at(0) != "logical") {
    throw std::runtime_error("this standby cannot copy the primary's failover slots until it has wal_level = logical");
  }
  Conninfo conninfo = Conninfo::parse(upstream.conninfo);
  conninfo.set_default("dbname", context.settings().database.name);
  upstream.conninfo = conninfo.to_string();
  if (upstream.slot.empty()) {
    upstream.slot = member_slot_name(context.settings().node.name);
  }
  return upstream;
}

void begin_copying_slots(const Context& context) {
  // A former primary's own slot would keep PostgreSQL from copying the one of the same name.
  context.query(fmt::format(
      "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots slot WHERE pg_is_in_recovery() AND {}",
      is_own_failover_slot));
  context.set_parameters({{"hot_standby_feedback", "on"}, {"sync_replication_slots", "on"}});

  const auto is_in_force = [&] {
    return context.query(fmt::format("SELECT {}", is_set_to_copy_slots)).at(0).at(0) == "t";
  };
  if (!host::wait_until(context.local_deadline(), slow_poll, is_in_force)) {
    throw std::runtime_error(
        "sync_replication_slots or hot_standby_feedback stays off; check the server's command line");
  }
}

}  // namespace efm::postgres
