// Turns the local server into a core::Database.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// An SQL condition on pg_stat_wal_receiver. The status alone reads "streaming" as soon as the receiver has logged in,
// also when its request is about to be turned down. So it takes a message from the sender, or a moment's survival.
inline constexpr const char* receiver_streams =
    "status = 'streaming' AND (last_msg_send_time <> last_msg_receipt_time"
    " OR last_msg_receipt_time < clock_timestamp() - interval '250ms')";

core::Database observe_database(const Context& context, const host::Deadline& deadline);

// What stands in for an observation that has not ended. It touches no disk.
core::Database unanswered_observation(const Instance& instance);

}  // namespace efm::postgres
