#include "postgres/files/data_directory.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <thread>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "host/text.h"
#include "postgres/files/recovery_settings.h"

namespace efm::postgres {
namespace {

constexpr const char* auto_conf_name = "postgresql.auto.conf";
constexpr const char* standby_signal_name = "standby.signal";
constexpr const char* recovery_signal_name = "recovery.signal";
constexpr const char* promote_name = "promote";
constexpr const char* version_name = "PG_VERSION";

constexpr std::string_view mark_tag = "efm-mark 1";
constexpr std::string_view mark_explanation =
    "\nThis server was a primary. efm-agent keeps it from starting writable, because another may have taken over.\n";
constexpr std::string_view block_notice =
    "efm-block 1\nA rewind or a clone by efm-agent has not finished, so this directory must not start. Its version:\n";

// PostgreSQL rewrites the control file in place, so a read can see half of a write.
constexpr int max_control_reads = 5;
constexpr Duration control_reread_pause{2};

// A full disk has no room for the fence file's text, so an empty fence file is known by its date.
bool is_dated_at_epoch(const fs::path& path) {
  struct stat status {};
  return ::stat(path.c_str(), &status) == 0 && status.st_mtime == 0;
}

}  // namespace

std::optional<std::string> DataDirectory::read(const fs::path& name) const {
  return host::read_file_if_exists(path_ / name, host::default_max_file_bytes, owner_);
}

void DataDirectory::write(const fs::path& name, std::string_view content) const {
  const host::ActingAs acting(owner_);
  // A cluster made with --allow-group-access keeps its files readable for the group's backups.
  const bool has_group_access = (fs::status(path_).permissions() & fs::perms::group_read) != fs::perms::none;
  host::write_file_durably(path_ / name, content, {.mode = has_group_access ? 0640U : 0600U});
}

void DataDirectory::remove(const fs::path& name) const {
  host::remove_durably(path_ / name, owner_);
}

std::vector<std::string> DataDirectory::list(const fs::path& folder) const {
  const host::ActingAs acting(owner_);
  std::vector<std::string> names;
  if (fs::exists(path_ / folder)) {
    for (const fs::directory_entry& entry : fs::directory_iterator(path_ / folder)) {
      names.push_back(entry.path().filename());
    }
  }
  std::sort(names.begin(), names.end());
  return names;
}

std::optional<ControlFile> DataDirectory::control_if_exists() const {
  for (int attempt = 0; attempt < max_control_reads; ++attempt) {
    const std::optional<std::string> bytes = read("global/pg_control");
    if (!bytes) {
      return std::nullopt;
    }
    if (auto control = parse_control_file(*bytes)) {
      return control;
    }
    std::this_thread::sleep_for(control_reread_pause);
  }
  throw std::runtime_error(
      fmt::format("{}/global/pg_control is damaged, or is not from PostgreSQL 13 or later", path_.string()));
}

ControlFile DataDirectory::control() const {
  if (const auto control = control_if_exists()) {
    return *control;
  }
  throw std::runtime_error(fmt::format("{} holds no database; check db.data.dir", path_.string()));
}

std::optional<PidFile> DataDirectory::pid_file() const {
  const std::optional<std::string> text = read("postmaster.pid");
  return text ? std::optional(parse_pid_file(*text)) : std::nullopt;
}

LastRun DataDirectory::last_run() const {
  return parse_options_file(read("postmaster.opts").value_or(""));
}

Parameters DataDirectory::parameters() const {
  return parse_parameters(read(auto_conf_name).value_or(""));
}

bool DataDirectory::set_parameters(const Parameters& changes) const {
  const std::string text = read(auto_conf_name).value_or("");
  const Parameters present = parse_parameters(text);
  if (std::includes(present.begin(), present.end(), changes.begin(), changes.end())) {
    return false;
  }
  write(auto_conf_name, with_parameters(text, changes));
  return true;
}

void DataDirectory::reset_parameter(const std::string& name) const {
  write(auto_conf_name, without_parameters(read(auto_conf_name).value_or(""), {{name, ""}}));
}

StandbySignal DataDirectory::standby_signal() const {
  const std::optional<std::string> content = read(standby_signal_name);
  if (!content) {
    return StandbySignal::none;
  }
  return content->starts_with(mark_tag) || (content->empty() && is_dated_at_epoch(path_ / standby_signal_name))
             ? StandbySignal::mark
             : StandbySignal::plain;
}

void DataDirectory::mark() const {
  write_mark();
  const bool was_primary = standby_signal() == StandbySignal::mark && !read(recovery_signal_name);
  restrain_recovery(*this, was_primary ? Restraint::follow : Restraint::no_promotion);
}

void DataDirectory::write_mark() const {
  const host::ActingAs acting(owner_);
  const fs::path path = path_ / standby_signal_name;
  // Written in place: the file protects from the moment it exists, even if a full disk leaves it empty.
  const host::Descriptor file(::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file && errno == EEXIST) {
    return;
  }
  if (file && !host::write_all(file.get(), std::string(mark_tag).append(mark_explanation))) {
    const std::array<timespec, 2> epoch{};
    ::futimens(file.get(), epoch.data());
  }
  if (!file || ::fsync(file.get()) != 0) {
    host::throw_errno("cannot write {}", path.string());
  }
  host::sync_directory(path_);
}

void DataDirectory::make_standby() const {
  if (standby_signal() != StandbySignal::plain) {
    restrain_recovery(*this, Restraint::follow);
    retire_stray_label();
    write(standby_signal_name, "");
  }
  // It would outlast the next promotion, and have the restart after that begin another timeline.
  remove(recovery_signal_name);
}

void DataDirectory::retire_stray_label() const {
  // No copy of a running server has this state, and such a copy must keep its label.
  if (read("backup_label") && control().state == ControlState::shut_down) {
    const host::ActingAs acting(owner_);
    fs::rename(path_ / "backup_label", path_ / "backup_label.old");
    host::sync_directory(path_);
  }
}

void DataDirectory::request_promotion() const {
  const host::ActingAs acting(owner_);
  const fs::path path = path_ / promote_name;
  if (!host::Descriptor(::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600))) {
    host::throw_errno("cannot write {}", path.string());
  }
}

void DataDirectory::withdraw_promotion() const {
  remove(promote_name);
}

std::string DataDirectory::version() const {
  const std::vector<std::string> words = host::split_words(read(version_name).value_or(""));
  return words.empty() ? std::string() : words.back();
}

void DataDirectory::block_starts(const std::string& version) const {
  write(version_name, fmt::format("{}{}\n", block_notice, version));
}

void DataDirectory::allow_starts() const {
  write(version_name, version() + "\n");
}

bool DataDirectory::are_starts_blocked() const {
  return read(version_name).value_or("").starts_with(block_notice.substr(0, block_notice.find(' ')));
}

Lineage DataDirectory::lineage(const ControlFile& control, Lsn position) const {
  // The control file's timeline trails until a restartpoint, and a standby also fetches the history of timelines that
  // it cannot follow. But it has segments only of those that it has entered.
  const Lsn last_byte{std::max<std::uint64_t>(static_cast<std::uint64_t>(position), 1) - 1};
  std::uint32_t timeline = control.timeline;
  for (const std::string& name : list("pg_wal")) {
    const std::optional<Segment> segment = parse_segment_name(name, control.segment_bytes);
    if (segment && segment->begin == segment_begin(last_byte, control.segment_bytes)) {
      timeline = std::max(timeline, segment->timeline);
    }
  }
  const fs::path history_name = fs::path("pg_wal") / history_file_name(timeline);
  const std::optional<std::string> history = timeline == 1 ? "" : read(history_name);
  if (!history) {
    throw std::runtime_error(fmt::format("{} is missing; copy it from another node", (path_ / history_name).string()));
  }
  return lineage_of(timeline, *history, position);
}

std::string DataDirectory::read_wal(std::uint32_t timeline, Lsn position, std::size_t size) const {
  const std::uint32_t segment_bytes = control().segment_bytes;
  const fs::path path = path_ / "pg_wal" / segment_name(timeline, position, segment_bytes);
  const host::ActingAs acting(owner_);
  const host::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file && errno == ENOENT) {
    return {};
  }
  std::string bytes(size, '\0');
  const auto offset = static_cast<off_t>(wal_distance(segment_begin(position, segment_bytes), position));
  const ssize_t count = file ? ::pread(file.get(), bytes.data(), size, offset) : -1;
  if (count < 0) {
    host::throw_errno("cannot read {}", path.string());
  }
  bytes.resize(static_cast<std::size_t>(count));
  return bytes;
}

std::vector<std::string> DataDirectory::unarchived() const {
  std::vector<std::string> names;
  for (const fs::path name : list("pg_wal/archive_status")) {
    if (name.extension() == ".ready") {
      names.push_back(name.stem());
    }
  }
  return names;
}

}  // namespace efm::postgres
