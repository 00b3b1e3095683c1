// Whether a node may be cloned, and from whom.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// Why efmctl create-standby is refused for `node`.
std::optional<std::string> clone_objection(const View& view, const NodeName& node,
                                           const command::CreateStandby& request);

// `wish`, with the source that clone.source calls for unless it names one.
CloneMethod choose_clone_method(const View& view, CloneMethod wish = {});

}  // namespace efm::core
