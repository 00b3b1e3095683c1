#include "postgres/saved_wal.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/text.h"
#include "host/files.h"
#include "host/text.h"
#include "postgres/programs.h"

namespace efm::postgres {
namespace {

// Of each kind. The oldest makes room for a new one.
constexpr std::size_t max_wal_saves = 5;
constexpr std::size_t max_segment_bytes = std::size_t{1} << 30;

void remove_oldest_saves(const fs::path& parent) {
  std::vector<std::pair<fs::file_time_type, fs::path>> saves;
  for (const fs::directory_entry& entry : fs::directory_iterator(parent)) {
    saves.emplace_back(entry.last_write_time(), entry.path());
  }
  std::sort(saves.rbegin(), saves.rend());
  for (std::size_t index = max_wal_saves; index < saves.size(); ++index) {
    fs::remove_all(saves[index].second);
  }
}

// A repeated attempt uses the same folder, so that it pushes no earlier save out.
void save_wal_files(const Context& context, const std::vector<std::string>& names, const fs::path& folder) {
  const DataDirectory& directory = context.directory();
  host::make_directories(folder);
  for (std::size_t index = 0; index < names.size(); ++index) {
    context.check_stop();
    context.report({.phase = fmt::format("saving WAL file {} of {}", index + 1, names.size())});
    const fs::path original = directory.path() / "pg_wal" / names[index];
    if (const auto content = host::read_file_if_exists(original, max_segment_bytes, directory.owner())) {
      host::write_file_durably(folder / names[index], *content);
    }
  }
  remove_oldest_saves(folder.parent_path());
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

}  // namespace

std::string save_diverged_wal(const Context& context, const Lineage& own, Lsn fork) {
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
  save_wal_files(context, names, folder);
  return fmt::format("the diverged WAL from {} on holds {}{} {} and is saved in {}", to_string(fork),
                     total.is_complete ? "" : "at least ", total.commits, total.commits == 1 ? "commit" : "commits",
                     folder.string());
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

}  // namespace efm::postgres
