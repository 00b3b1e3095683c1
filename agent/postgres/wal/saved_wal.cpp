#include "postgres/wal/saved_wal.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/text.h"
#include "postgres/control/programs.h"
#include "postgres/files/layout.h"

namespace efm::postgres {
namespace {

constexpr std::size_t max_segment_bytes = std::size_t{1} << 30;
// The agent's record shares the file system, and must stay writable.
constexpr std::uint64_t state_reserve_bytes = std::uint64_t{16} << 20;
constexpr const char* no_commits_note_name = "no-commits";

// Only the newest is of any interest.
void remove_saves_without_commits(const fs::path& parent) {
  for (const fs::path& save : entries_of(parent)) {
    if (fs::exists(save / no_commits_note_name)) {
      fs::remove_all(save);
    }
  }
}

void require_room_to_save(const Context& context, const std::vector<std::string>& names, const fs::path& folder) {
  SpaceBudget budget;
  budget.take(folder, state_reserve_bytes);
  for (const std::string& name : names) {
    if (!fs::exists(folder / name)) {
      budget.take(folder, size_of(context, context.directory().path() / "pg_wal" / name));
    }
  }
  if (const std::string shortage = budget.shortage(); !shortage.empty()) {
    throw std::runtime_error(
        fmt::format("this node's WAL cannot be saved: {}; make room, for example by removing earlier saves from {}",
                    shortage, folder.parent_path().string()));
  }
}

// A repeated attempt uses the same folder.
void save_wal_files(const Context& context, const std::vector<std::string>& names, const fs::path& folder) {
  const DataDirectory& directory = context.directory();
  require_room_to_save(context, names, folder);
  host::make_directories(folder);
  for (std::size_t index = 0; index < names.size(); ++index) {
    context.check_stop();
    context.report({.phase = fmt::format("saving WAL file {} of {}", index + 1, names.size())});
    const fs::path original = directory.path() / "pg_wal" / names[index];
    if (const auto content = host::read_file_if_exists(original, max_segment_bytes, directory.owner())) {
      host::write_file_durably(folder / names[index], *content);
    }
  }
}

// Checkpoints may have recycled the first segments after the fork. Those commits are then only in the data files.
bool holds_all_wal(const fs::path& folder, Lsn from, Lsn to, std::uint32_t segment_bytes) {
  std::set<Lsn> saved;
  for (const fs::path& file : entries_of(folder)) {
    if (const auto segment = parse_segment_name(file.stem().string(), segment_bytes)) {
      saved.insert(segment->begin);
    }
  }
  Lsn next = segment_begin(from, segment_bytes);
  while (saved.contains(next)) {
    next = Lsn{static_cast<std::uint64_t>(next) + segment_bytes};
  }
  return next >= to;
}

struct RecordCounts {
  std::uint64_t commits = 0;
  bool is_complete = false;  // The output had its last line.
};

// Reads the output of pg_waldump --stats=record.
RecordCounts parse_record_counts(std::string_view output) {
  RecordCounts counts;
  for (const std::string_view line : split_at('\n', output)) {
    const std::vector<std::string> words = host::split_words(line);
    if (words.size() < 2) {
      continue;
    }
    if (words[0] == "Transaction/COMMIT" || words[0] == "Transaction/COMMIT_PREPARED") {
      counts.commits += to_number<std::uint64_t>(words[1]).value_or(0);
    }
    counts.is_complete = words[0] == "Total";
  }
  return counts;
}

// Those of the files `present` that hold a part of `span`, in order.
std::vector<std::string> files_of(const TimelineSpan& span, const std::vector<std::string>& present,
                                  std::uint32_t segment_bytes) {
  std::vector<std::string> names;
  for (const std::string& name : present) {
    // A promotion leaves the last segment of the old timeline under this suffix if WAL is archived.
    const auto segment = parse_segment_name(name.substr(0, name.find(".partial")), segment_bytes);
    if (segment && segment->timeline == span.timeline && segment->begin >= segment_begin(span.begin, segment_bytes) &&
        segment->begin < span.end) {
      names.push_back(name);
    }
  }
  return names;
}

RecordCounts run_waldump(const Context& context, std::vector<std::string> range) {
  range.insert(range.begin(), {"--stats=record", "--path", context.directory().path() / "pg_wal"});
  host::Command command = postgres_command(context, "pg_waldump", std::move(range));
  command.environment["LC_ALL"] = "C";
  command.dies_with_agent = true;
  // It reports the end of the WAL as an error, so its exit status says nothing.
  return parse_record_counts(
      host::run(command, context.deadline(context.settings().timing.restart_connection_timeout)).output);
}

RecordCounts count_records(const Context& context, const TimelineSpan& span, std::vector<std::string> files,
                           std::uint32_t segment_bytes, bool is_last) {
  std::erase_if(files, [](const std::string& name) { return name.ends_with(".partial"); });
  if (files.empty()) {
    return {};
  }
  const Lsn first = parse_segment_name(files.front(), segment_bytes).value().begin;
  const Lsn last = parse_segment_name(files.back(), segment_bytes).value().begin;
  const bool reaches_end = wal_distance(last, span.end) <= segment_bytes;

  std::vector<std::string> range{"--start", to_string(std::max(span.begin, first))};
  if (reaches_end && !is_last) {
    range.insert(range.end(), {"--end", to_string(span.end)});
  }
  // Unless it is given names, pg_waldump reads the segment size from any file, and fails if that one is still empty.
  range.insert(range.end(), {files.front(), files.back()});
  RecordCounts counts = run_waldump(context, std::move(range));
  // Checkpoints may have recycled the first segments after the fork.
  counts.is_complete = counts.is_complete && first <= span.begin && reaches_end;
  return counts;
}

SavedWal save_diverged_wal(const Context& context, const Lineage& own, Lsn fork) {
  const std::uint32_t segment_bytes = context.directory().control().segment_bytes;
  const std::vector<std::string> present = context.directory().list("pg_wal");
  std::vector<std::string> names;
  std::copy_if(present.begin(), present.end(), std::back_inserter(names),
               [](const std::string& name) { return name.ends_with(".history"); });

  RecordCounts total{.is_complete = true};
  for (TimelineSpan span : own) {
    if (span.end <= fork) {
      continue;
    }
    span.begin = std::max(span.begin, fork);
    const std::vector<std::string> files = files_of(span, present, segment_bytes);
    names.insert(names.end(), files.begin(), files.end());
    const bool is_last = span.timeline == own.back().timeline;
    const RecordCounts counts = count_records(context, span, files, segment_bytes, is_last);
    total.commits += counts.commits;
    total.is_complete = total.is_complete && counts.is_complete;
  }
  const fs::path folder = context.settings().directories.state / "diverged-wal" /
                          fmt::format("{:08X}-{:016X}", own.back().timeline, static_cast<std::uint64_t>(fork));
  remove_saves_without_commits(folder.parent_path());
  const bool is_first_attempt = !fs::exists(folder);
  save_wal_files(context, names, folder);
  const bool is_whole = holds_all_wal(folder, fork, own.back().end, segment_bytes);
  if (is_first_attempt && is_whole && total.is_complete && total.commits == 0) {
    host::write_file_durably(folder / no_commits_note_name, "The next save removes this one.\n");
  }
  const std::string report = fmt::format("the diverged WAL from {} on holds {}{} {} and is saved in {}",
                                         to_string(fork), total.is_complete ? "" : "at least ", total.commits,
                                         total.commits == 1 ? "commit" : "commits", folder.string());
  if (is_whole) {
    return {.report = report};
  }
  return {.worth = Worth::only_copy,
          .report = join_details(report, "a part of that WAL is gone, so its commits are only in the data files")};
}

std::string save_unarchived_wal(const Context& context) {
  const std::vector<std::string> names = context.directory().unarchived();
  if (names.empty()) {
    return {};
  }
  const fs::path folder = context.settings().directories.state / "unarchived-wal" / names.front();
  save_wal_files(context, names, folder);
  return fmt::format("WAL that archive_command did not take is saved in {}, from where it should be archived",
                     folder.string());
}

}  // namespace

SavedWal save_wal(const Context& context, const Lineage& own, std::optional<Lsn> fork) {
  const std::string unarchived = save_unarchived_wal(context);
  SavedWal saved = fork ? save_diverged_wal(context, own, *fork) : SavedWal{};
  saved.report = join_details(unarchived, saved.report);
  if (!saved.report.empty()) {
    context.report({.phase = "WAL is saved", .saved_wal = saved.report});
  }
  return saved;
}

}  // namespace efm::postgres
