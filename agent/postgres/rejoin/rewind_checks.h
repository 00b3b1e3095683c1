// Finds what would make pg_rewind fail half way, while the data is whole and the server may still run.
#pragma once

#include "postgres/client/source.h"

namespace efm::postgres {

// Changes nothing. It gives the locations of the tablespaces that only the source has.
// A DatabaseError means that the source is out of reach, and any other that a rewind cannot work.
std::vector<fs::path> check_rewind(const Context& context, const Source& source);

}  // namespace efm::postgres
