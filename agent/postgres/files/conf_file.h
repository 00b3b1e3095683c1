// The syntax of postgresql.conf and postgresql.auto.conf.
#pragma once

#include <map>
#include <string>
#include <string_view>

namespace efm::postgres {

// By name, in lower case.
using Parameters = std::map<std::string, std::string>;

// The last setting of a name wins. Includes are not followed.
Parameters parse_parameters(std::string_view text);

// `text` without the lines that set one of these names.
std::string without_parameters(std::string_view text, const Parameters& changes);

// `text` with each of `changes` set once, at the end. All other lines stay as they are.
std::string with_parameters(std::string_view text, const Parameters& changes);

}  // namespace efm::postgres
