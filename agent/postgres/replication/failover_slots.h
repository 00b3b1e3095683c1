// From version 17 on, PostgreSQL copies logical slots that have failover = true to the standbys that ask for them.
#pragma once

#include "postgres/context.h"
#include "postgres/files/upstream_store.h"

namespace efm::postgres {

// Conditions in SQL, which are not true on older versions. The first is on a row of pg_replication_slots named `slot`.
inline constexpr const char* is_own_failover_slot =
    "to_jsonb(slot) ->> 'failover' = 'true' AND (to_jsonb(slot) ->> 'synced' = 'false' OR NOT pg_is_in_recovery())";
inline constexpr const char* is_set_to_copy_slots =
    "current_setting('sync_replication_slots', true) = 'on' AND current_setting('hot_standby_feedback') = 'on'"
    " AND current_setting('primary_slot_name') <> ''";

// Adds what the copying needs: a physical slot and a database. Throws if the server cannot copy at all.
Upstream fit_for_copying_slots(const Context& context, Upstream upstream);

// On a standby that has such an upstream.
void begin_copying_slots(const Context& context);

}  // namespace efm::postgres
