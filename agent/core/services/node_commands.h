// drain, undrain and confirm-down. They bear on the primary as well as on groups, and need no services file.
#pragma once

#include <string>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

Reply carry_out(const View& view, Draft& draft, const command::ManageNode& command);

Reply refuse_unknown_node(const std::string& name);

}  // namespace efm::core
