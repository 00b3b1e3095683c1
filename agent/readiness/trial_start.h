// Has PostgreSQL itself go through the first part of a start, beside the server and without touching its files.
#pragma once

#include <string>

#include "postgres/context.h"

namespace efm::readiness {

// Throws the reason if the server would not start with `auto_conf` as its postgresql.auto.conf. Every version reads
// the configuration. From 15 on it also loads the libraries and the TLS files, and works out its shared memory.
void try_start(const postgres::Context& context, const std::string& auto_conf);

}  // namespace efm::readiness
