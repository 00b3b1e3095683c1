// pg_rewind and pg_basebackup claim every file in the folders that they are given. So they get folders of their own,
// one inside each area, which hold nothing but PostgreSQL's entries. Moving those in and out copies nothing.
#pragma once

#include "postgres/files/layout.h"

namespace efm::postgres {

fs::path staging_folder(const Area& area);

// Moves PostgreSQL's entries to `destinations`, one for each area, and links these into a data directory: the first.
// After an interruption it can be called again.
void move_out(const DataDirectory& directory, const Layout& layout, const std::vector<fs::path>& destinations);

// Moves PostgreSQL's entries from the staging folders into their areas, which must have none of the same name.
void move_in(const DataDirectory& directory, const Layout& layout);

// Has the data directory lead to the tablespaces that the staged one has, and to no others.
void adopt_tablespaces(const DataDirectory& directory, const Layout& layout);

// Takes over the source's other files: those that the node lacks, and its configuration in place of the node's.
void adopt_configuration(const DataDirectory& directory, const Layout& layout);

void discard_staging(const DataDirectory& directory, const Layout& layout);

}  // namespace efm::postgres
