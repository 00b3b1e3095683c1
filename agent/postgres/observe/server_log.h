// What the server has said in its log, wherever that goes.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// The last errors in the end of a log in any of PostgreSQL's formats, on one line; empty if there is none.
std::string last_errors_in(std::string_view log);

// `failure`, followed by the server's latest errors. They come from the logging collector's files, from the file that
// takes the server's output, or from the journal. `output` is that file, if the caller has just chosen one.
std::string with_servers_words(const Context& context, const std::string& failure, const fs::path& output = {});

}  // namespace efm::postgres
