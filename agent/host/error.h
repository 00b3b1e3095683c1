#pragma once

#include <fmt/core.h>

#include <cerrno>
#include <string>
#include <system_error>
#include <utility>

namespace efm::host {

// Throws a std::system_error that reads "<context>: <what errno means>".
template <typename... Args>
[[noreturn]] void throw_errno(fmt::format_string<Args...> context, Args&&... args) {
  const int code = errno;
  throw std::system_error(code, std::generic_category(), fmt::format(context, std::forward<Args>(args)...));
}

inline std::string error_text(int code) {
  return std::generic_category().message(code);
}

}  // namespace efm::host
