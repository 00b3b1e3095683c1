#include "efmctl/output/status_text.h"

#include <fmt/core.h>

#include <algorithm>

#include "config/syntax/text.h"
#include "efmctl/output/overview.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

using Cells = std::vector<std::string>;

struct Column {
  std::string title;
  std::size_t width = 0;  // EFM's, with the gap. A longer cell widens it.
};

std::string indented(const std::vector<std::string>& lines) {
  std::string text;
  for (const std::string& line : lines) {
    text += fmt::format("\t{}\n", host::one_line(host::trim(line)));
  }
  return text;
}

std::string format_table(std::vector<Column> columns, const std::vector<Cells>& rows) {
  constexpr std::size_t gap = 2;
  Cells titles;
  std::size_t rule_width = 0;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    Column& column = columns[i];
    if (i + 1 < columns.size()) {
      for (const Cells& row : rows) {
        column.width = std::max(column.width, row[i].size() + gap);
      }
    }
    titles.push_back(column.title);
    rule_width += column.width;
  }
  const auto align = [&](const Cells& cells) {
    std::string line;
    for (std::size_t i = 0; i < cells.size(); ++i) {
      line += fmt::format("{:<{}}", cells[i], columns[i].width);
    }
    return line;
  };
  std::vector<std::string> lines = {align(titles), std::string(rule_width, '-')};
  std::ranges::transform(rows, std::back_inserter(lines), align);
  return indented(lines);
}

std::string vip_cell(const NodeRow& row) {
  return row.vip + (row.vip_active ? "*" : "");
}

std::string host_list(const std::vector<NodeName>& hosts) {
  return indented({hosts.empty() ? "(List is empty.)" : config::join(hosts, " ")});
}

std::string agent_table(const std::vector<NodeRow>& rows) {
  std::vector<Cells> cells;
  cells.reserve(rows.size());
  for (const NodeRow& row : rows) {
    cells.push_back({row.type, row.address, row.db, vip_cell(row)});
  }
  return format_table({{"Agent Type", 12}, {"Address", 21}, {"DB", 9}, {"VIP", 22}}, cells);
}

std::string position_table(const std::vector<NodeRow>& rows) {
  std::vector<Cells> cells;
  for (const NodeRow& row : rows) {
    if (row.has_database) {
      cells.push_back({row.db_type, row.address, row.lsn_received, row.lsn_replayed, row.info});
    }
  }
  return format_table(
      {{"DB Type", 12}, {"Address", 21}, {"WAL Received LSN", 19}, {"WAL Replayed LSN", 19}, {"Info", 4}}, cells);
}

// Empty if no agent has said.
std::string certificate_table(const std::vector<NodeRow>& rows) {
  std::vector<Cells> cells;
  for (const NodeRow& row : rows) {
    if (!row.certificate_expiry.empty()) {
      cells.push_back({row.address, row.certificate_expiry});
    }
  }
  return cells.empty() ? "" : format_table({{"Address", 21}, {"Valid Until", 24}}, cells);
}

std::string promote_status(const core::Snapshot& snapshot, std::vector<NodeRow> rows) {
  const bool has_databases = std::ranges::any_of(rows, &NodeRow::has_database);
  const auto is_monitored = [](const NodeRow& row) { return row.type != to_string(core::Role::idle); };
  const auto first_idle = std::stable_partition(rows.begin(), rows.end(), is_monitored);

  std::vector<std::string> verdict = cluster_problems(snapshot);
  if (verdict.empty()) {
    verdict.emplace_back(has_databases ? "Standby database(s) in sync with primary. It is safe to promote."
                                       : "This cluster has no database.");
  }
  std::string text =
      fmt::format("Promote Status:\n\n{}\n{}", position_table({rows.begin(), first_idle}), indented(verdict));
  if (first_idle != rows.end()) {
    text += fmt::format("\nIdle Node Status (idle nodes are not compared or promoted):\n\n{}",
                        position_table({first_idle, rows.end()}));
  }
  return text;
}

}  // namespace

std::string cluster_status_text(std::string_view cluster, const core::Snapshot& snapshot) {
  const core::Record record = snapshot.record.value_or(core::Record{});
  const std::vector<NodeRow> rows = node_rows(snapshot);
  std::vector<std::string> sections = {
      fmt::format("Cluster Status: {}\n\n{}", cluster, agent_table(rows)),
      fmt::format("Allowed node host list:\n{}", host_list({record.allowed.begin(), record.allowed.end()})),
      fmt::format("Membership coordinator: {}\n", snapshot.coordinator.empty() ? "(none)" : snapshot.coordinator),
      fmt::format("Standby priority host list:\n{}", host_list(record.primary.priority)),
      promote_status(snapshot, rows),
      fmt::format("Failover Readiness:\n\n{}", indented(readiness(snapshot))),
  };
  if (const auto states = membership(snapshot); !states.empty()) {
    std::vector<Cells> cells;
    cells.reserve(states.size());
    for (const auto& [node, state] : states) {
      cells.push_back({state, node, node == record.resets.tie_breaker ? "tie-breaker" : ""});
    }
    sections.push_back(
        fmt::format("Membership:\n\n{}", format_table({{"State", 12}, {"Address", 21}, {"Info", 11}}, cells)));
  }
  if (const std::string table = certificate_table(rows); !table.empty()) {
    sections.push_back(fmt::format("Certificates:\n\n{}", table));
  }
  if (const std::vector<std::string> messages = remarks(snapshot); !messages.empty()) {
    sections.push_back(fmt::format("Messages:\n{}", indented(messages)));
  }
  return config::join(sections, "\n");
}

std::string replication_status_text(std::string_view cluster, const core::Snapshot& snapshot) {
  std::vector<Cells> cells;
  for (const NodeRow& row : node_rows(snapshot)) {
    cells.push_back({row.type, row.address, row.db, vip_cell(row), row.upstream, row.application_name, row.sync_state,
                     row.stream_status, row.lsn_received, row.lsn_replayed, row.replay_lag});
  }
  std::vector<Column> columns;
  for (const std::string title : {"Agent Type", "Address", "DB", "VIP", "Upstream", "Application Name", "Sync State",
                                  "Status", "WAL Received LSN", "WAL Replayed LSN", "Replay Lag"}) {
    columns.push_back({title, title.size() + 2});
  }
  const std::vector<std::string> problems = replication_problems(snapshot);
  return fmt::format("Replication Status: {}\n\n{}\nMessages:\n{}", cluster, format_table(columns, cells),
                     problems.empty() ? indented({"[none]"}) : indented(problems));
}

}  // namespace efm::ctl
