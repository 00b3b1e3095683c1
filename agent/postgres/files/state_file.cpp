#include "postgres/files/state_file.h"

#include <fmt/core.h>

namespace efm::postgres {
namespace {

constexpr const char* state_file_version = "1";

}  // namespace

std::string format_state_file(std::string_view comment, const Parameters& values) {
  return with_parameters(with_parameters(fmt::format("# {}\n", comment), values), {{"version", state_file_version}});
}

// Release 0.1 sorted the version among the other lines, so it may stand anywhere.
std::optional<Parameters> parse_state_file(std::string_view text) {
  Parameters values = parse_parameters(text);
  if (!text.ends_with('\n') || values["version"] != state_file_version) {
    return std::nullopt;
  }
  values.erase("version");
  return values;
}

}  // namespace efm::postgres
