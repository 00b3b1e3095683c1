// The first record of a new generation.
#pragma once

#include <map>
#include <string>

#include "core/record.h"

namespace efm::core {

// `latest` with the half as its voters. `down` are the nodes that the half has reset, each with how.
Record recovered_record(Record latest, const TieClaim& claim, const std::map<NodeName, std::string>& down,
                        WallTime wall, Ticket ticket);

}  // namespace efm::core
