// The agent's own files in the syntax of postgresql.conf. The version is the last line, which shows the file is whole.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "postgres/files/conf_file.h"

namespace efm::postgres {

std::string format_state_file(std::string_view comment, const Parameters& values);

// Nothing if the text is cut short or of another version.
std::optional<Parameters> parse_state_file(std::string_view text);

}  // namespace efm::postgres
