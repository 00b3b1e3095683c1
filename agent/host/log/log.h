// The agent's log. No call here waits for a disk or a network: when an output falls behind, it loses its oldest lines.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/types.h"

namespace efm::host {
namespace log {

enum class Level { debug, info, warning, error };

}  // namespace log

struct SyslogSettings {
  std::string host;
  std::uint16_t port = 514;
  bool use_tcp = false;
  std::string facility = "LOCAL1";  // In either case.

  bool operator==(const SyslogSettings&) const = default;
};

struct LogSettings {
  log::Level level = log::Level::info;
  std::filesystem::path file;  // <log.dir>/<cluster>.log, or empty for none. Standard error always gets the log.
  std::optional<SyslogSettings> syslog;
};

namespace log {

// May be called again at any time, and then reopens the file. An output that fails is reported on standard error.
void configure(const LogSettings& settings);

// Waits, for at most `limit`, until every output has taken what was logged. A normal exit does this too.
void flush(Duration limit = Duration{1000});

bool is_enabled(Level level);
// The message becomes one line, whatever it holds.
void write(Level level, std::string_view message);
void write_formatted(Level level, fmt::string_view format, fmt::format_args args);

template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write_formatted(Level::debug, format, fmt::make_format_args(args...));
}

template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write_formatted(Level::info, format, fmt::make_format_args(args...));
}

template <typename... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write_formatted(Level::warning, format, fmt::make_format_args(args...));
}

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write_formatted(Level::error, format, fmt::make_format_args(args...));
}

}  // namespace log
}  // namespace efm::host

namespace efm {
namespace log = host::log;
}  // namespace efm
