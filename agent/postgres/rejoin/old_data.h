// What becomes of the data that a clone replaces.
#pragma once

#include "postgres/files/layout.h"
#include "postgres/wal/saved_wal.h"

namespace efm::postgres {

// Each clone that keeps the old data takes the lowest number that is free.
int free_copy_number(const DataDirectory& directory, const Layout& layout);

std::vector<fs::path> kept_copies(const DataDirectory& directory, const Layout& layout);

// The copies that earlier clones have kept and that are known to hold nothing of their own. No other is ever removed.
std::vector<fs::path> spare_copies(const DataDirectory& directory, const Layout& layout);

// Moves the data to a directory that can be started, and gives its path. After an interruption it can be called again.
fs::path keep_old_data(const DataDirectory& directory, const Layout& layout, int number, Worth worth);

void delete_old_data(const Context& context, const Layout& layout);

}  // namespace efm::postgres
