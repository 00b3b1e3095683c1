#include "pgbouncer/include_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/text.h"

namespace efm::pgbouncer {
namespace {

constexpr std::size_t nowhere = std::string_view::npos;

// The length of the quoted text at the start of `text`, in which a doubled mark stands for itself.
std::size_t quoted_length(std::string_view text) {
  std::size_t end = 0;
  do {
    end = text.find(text.front(), end + 1);
    if (end == nowhere) {
      throw std::invalid_argument("a quote is not closed");
    }
    ++end;
  } while (end < text.size() && text[end] == text.front());
  return end;
}

std::string without_quotes(std::string_view name) {
  if (!name.starts_with('"')) {
    return std::string{name};
  }
  std::string plain;
  for (std::size_t at = 1; at + 1 < name.size(); at += name[at] == '"' ? 2 : 1) {
    plain += name[at];
  }
  return plain;
}

// `settings` is what follows an entry's name and its equals sign. Only spaces separate its parts.
std::string with_host(std::string_view settings, const std::string& host) {
  std::string result;
  bool has_host = false;
  while (!host::trim(settings).empty()) {
    const std::size_t equals = settings.find('=');
    const std::size_t start = equals == nowhere ? nowhere : settings.find_first_not_of(' ', equals + 1);
    const std::string_view key = host::trim(settings.substr(0, equals));
    if (start == nowhere || key.empty() || key.find_first_not_of("abcdefghijklmnopqrstuvwxyz_") != nowhere) {
      throw std::invalid_argument("it is not a database entry such as app = host=192.0.2.11 dbname=app");
    }
    const std::string_view rest = settings.substr(start);
    const std::string_view value = rest.substr(0, rest.starts_with('\'') ? quoted_length(rest) : rest.find(' '));
    has_host = has_host || key == "host";
    result.append(settings.substr(0, start)).append(key == "host" ? std::string_view{host} : value);
    settings = rest.substr(value.size());
  }
  return has_host ? result : fmt::format("{} host={}", result, host);
}

std::string point_line(std::string_view line, const std::string& host, std::set<std::string>& names) {
  const std::string_view content = host::trim(line);
  const std::size_t indent = line.find(content);
  const std::size_t equals = content.find('=', content.starts_with('"') ? quoted_length(content) : 0);
  if (equals == nowhere || equals == 0) {
    throw std::invalid_argument("it is neither a database entry nor a comment");
  }
  names.insert(without_quotes(host::trim(content.substr(0, equals))));
  return fmt::format("{}{}{}", line.substr(0, indent + equals + 1), with_host(content.substr(equals + 1), host),
                     line.substr(indent + content.size()));
}

}  // namespace

PointedEntries point_entries(std::string_view text, const std::string& host) {
  PointedEntries pointed;
  // Without a heading of its own, the file is included among the databases.
  bool is_among_databases = true;
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, std::min(text.find('\n'), text.size() - 1) + 1);
    text.remove_prefix(line.size());
    const std::string_view content = host::trim(line);
    if (content.starts_with('[')) {
      is_among_databases = content.starts_with("[databases]");
    }
    const bool is_entry = is_among_databases && !content.empty() && !contains("[#;%", content.substr(0, 1));
    try {
      pointed.text += is_entry ? point_line(line, host, pointed.names) : std::string{line};
    } catch (const std::invalid_argument& error) {
      throw std::runtime_error(fmt::format("line {} cannot be read: {}", number, error.what()));
    }
  }
  if (pointed.names.empty()) {
    throw std::runtime_error("it has no database entry");
  }
  return pointed;
}

std::set<std::string> point_file(const std::filesystem::path& path, const std::string& host) {
  try {
    const std::string text = host::read_file(path);
    PointedEntries pointed = point_entries(text, host);
    if (pointed.text != text) {
      const auto mode = static_cast<mode_t>(std::filesystem::status(path).permissions());
      host::write_file_durably(path, pointed.text, {.mode = mode, .owner = host::owner_of(path)});
    }
    return std::move(pointed.names);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format("pgbouncer.include.file {}: {}", path.string(), error.what()));
  }
}

}  // namespace efm::pgbouncer
