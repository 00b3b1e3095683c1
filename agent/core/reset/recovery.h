// The first record of a new generation.
#pragma once

#include <map>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// `latest` with the half as its voters. `down` are the nodes that the half has reset, each with how.
Record recovered_record(Record latest, const TieClaim& claim, const std::map<NodeName, std::string>& down,
                        WallTime wall, Ticket ticket);

// With two voters, a change of primary cannot go on or be cancelled once the other one has died. But no promotion can
// be committed without the old primary's vote either. So it seals its replica, makes sure that its log holds none, and
// starts a new generation of the record, with the same voters, in which the operation is cancelled.
// This is whether this node is the old primary in such an operation, and nobody can have been promoted.
bool is_stranded(const View& view);

// `latest` with its operation cancelled, in a new generation with the same voters.
Record rolled_back_record(Record latest, WallTime wall);

}  // namespace efm::core
