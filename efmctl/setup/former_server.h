// Makes room for a clone on a host that has a server already, such as the one that Debian's package creates.
// Nothing is deleted.
#pragma once

#include "efmctl/setup/node.h"

namespace efm::ctl::setup {

struct Room {
  bool has_clusters_data = false;  // The data directory belongs to the cluster, and stays as it is.
  std::vector<Path> used_data;     // What the plan sets aside although somebody has stored data in it.
};

// Plans to stop any other server in the node's folders, to set its files aside, and to write the invitation's.
// `unit` is the server's, and may be empty. Throws if the node cannot have its server there.
Room plan_room(const Node& node, const Invitation& invitation, const std::string& unit, Procedure& procedure);

}  // namespace efm::ctl::setup
