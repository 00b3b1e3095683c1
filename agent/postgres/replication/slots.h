// The replication slots that keep WAL for the cluster's members.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::KeepSlots& task);

// Such as efm_db1_example_com_1a2b3c4d. The hash tells apart the names that read the same in a slot's few letters.
std::string member_slot_name(const NodeName& node);
bool is_member_slot(std::string_view name);

}  // namespace efm::postgres
