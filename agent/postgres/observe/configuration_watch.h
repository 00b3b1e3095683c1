// What an observation says of the server's configuration.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// For a SELECT: `loaded_at` and `stamp`.
std::string configuration_columns();

// For a server that has answered. It asks and reads more only when `loaded_at` or `stamp` is new.
void note_configuration(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline,
                        const std::string& loaded_at, const std::string& stamp, core::Configuration& configuration);

// For a server that is down, from its postgresql.auto.conf.
core::Configuration configuration_on_disk(const Parameters& parameters);

}  // namespace efm::postgres
