#include "postgres/files/recovery_settings.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "host/log/log.h"
#include "postgres/files/configuration.h"

namespace efm::postgres {
namespace {

constexpr std::array recovery_targets{"recovery_target", "recovery_target_lsn", "recovery_target_name",
                                      "recovery_target_time", "recovery_target_xid"};

// PostgreSQL takes any unambiguous beginning of these words.
bool means_off(const std::string& value) {
  const std::string word = to_lower(value);
  const auto begins = [&](std::string_view whole) { return !word.empty() && whole.starts_with(word); };
  return begins("off") || begins("false") || begins("no") || begins("0");
}

// Only names that are set get an override, which is always PostgreSQL's default. The server refuses to start with an
// empty target beside one that is set, and from version 16 with any promote_trigger_file.
Parameters overrides_for(const DataDirectory& directory, Parameters settings, Restraint restraint) {
  const bool must_follow = restraint == Restraint::follow;
  Parameters overrides;
  if (to_lower(settings["recovery_target_action"]) == "promote") {
    overrides["recovery_target_action"] = "pause";
  }
  if (const std::string& trigger = settings["promote_trigger_file"]; !trigger.empty()) {
    const host::ActingAs acting(directory.owner());
    if (std::error_code unseen; must_follow || fs::exists(directory.path() / trigger, unseen)) {
      overrides["promote_trigger_file"] = "";
    }
  }
  if (!must_follow) {
    return overrides;
  }
  for (const char* target : recovery_targets) {
    if (!settings[target].empty()) {
      overrides[target] = "";
    }
  }
  if (const std::string& timeline = settings["recovery_target_timeline"]; !timeline.empty() && timeline != "latest") {
    overrides["recovery_target_timeline"] = "latest";
  }
  if (means_off(settings["hot_standby"])) {
    overrides["hot_standby"] = "on";
  }
  return overrides;
}

std::vector<std::string> as_options(const Parameters& parameters) {
  std::vector<std::string> options;
  options.reserve(parameters.size());
  for (const auto& [name, value] : parameters) {
    options.push_back(fmt::format("--{}={}", name, value));
  }
  return options;
}

// In place, because a full disk has no room for a new file. Without an offset it appends. After a failure the file has
// its old length.
void write_in_place(const DataDirectory& directory, const fs::path& path, std::string_view text,
                    std::optional<std::size_t> offset = std::nullopt) {
  const host::ActingAs acting(directory.owner());
  const int flags = O_WRONLY | O_CLOEXEC | O_NONBLOCK | (offset ? 0 : O_CREAT | O_APPEND);
  const host::Descriptor file(::open(path.c_str(), flags, 0600));
  const off_t length = file ? ::lseek(file.get(), 0, SEEK_END) : -1;
  if (length < 0 || (offset && ::lseek(file.get(), static_cast<off_t>(*offset), SEEK_SET) < 0)) {
    host::throw_errno("cannot write {}", path.string());
  }
  if (!host::write_all(file.get(), text) || ::fsync(file.get()) != 0) {
    const int cause = errno;
    errno = ::ftruncate(file.get(), length) == 0 ? cause : errno;
    host::throw_errno("cannot write {}", path.string());
  }
}

void restrain_files(const DataDirectory& directory, Restraint restraint) {
  const std::vector<ConfigurationLine> lines = configuration_lines(directory);
  Parameters settings;
  for (const ConfigurationLine& line : lines) {
    settings[line.name] = line.value;
  }
  const Parameters overrides = overrides_for(directory, settings, restraint);
  if (overrides.empty()) {
    return;
  }
  try {
    // The last line may lack its end.
    write_in_place(directory, directory.path() / "postgresql.auto.conf", "\n" + with_parameters("", overrides));
    host::sync_directory(directory.path());
  } catch (const std::system_error&) {
    // Not even the file's last block has room. A comment takes none, and leaves the default in force.
    for (const ConfigurationLine& line : lines) {
      if (overrides.contains(line.name)) {
        write_in_place(directory, line.file, "#", line.offset);
      }
    }
  }
  for (const auto& [name, value] : overrides) {
    log::warning("{} was '{}' and is now '{}', so that the server stays a standby", name, settings[name], value);
  }
}

void restrain_options(const DataDirectory& directory, Restraint restraint) {
  const Parameters overrides = overrides_for(directory, parameters_in(directory.last_run().options), restraint);
  if (overrides.empty()) {
    return;
  }
  std::string ending = fmt::format(" \"{}\"", temporary_options_follow);
  for (const std::string& option : as_options(overrides)) {
    ending += fmt::format(" \"{}\"", option);
  }
  const std::string text = directory.read("postmaster.opts").value_or("");
  if (!contains(text, ending)) {
    write_in_place(directory, directory.path() / "postmaster.opts", ending + "\n", text.find_last_not_of('\n') + 1);
  }
}

}  // namespace

void restrain_recovery(const DataDirectory& directory, Restraint restraint) {
  restrain_files(directory, restraint);
  restrain_options(directory, restraint);
}

std::vector<std::string> start_options(const DataDirectory& directory) {
  std::vector<std::string> options = directory.last_run().options;
  const std::string text = directory.read("postmaster.opts").value_or("");
  for (std::string& option : as_options(overrides_for(directory, parameters_in(options), Restraint::follow))) {
    if (contains(text, fmt::format("\"{}\"", option))) {
      options.push_back(std::move(option));
    }
  }
  return options;
}

std::vector<std::string> restraining_options(const DataDirectory& directory, Restraint restraint) {
  return as_options(overrides_for(directory, configured_parameters(directory), restraint));
}

void require_harmless_options(const DataDirectory& directory) {
  const Parameters overrides =
      overrides_for(directory, parameters_in(directory.last_run().options), Restraint::no_promotion);
  if (!overrides.empty()) {
    throw std::runtime_error(
        fmt::format("the server's command line sets {}, which could promote it; take that out of its unit, then remove "
                    "{}/postmaster.opts",
                    overrides.begin()->first, directory.path().string()));
  }
}

}  // namespace efm::postgres
