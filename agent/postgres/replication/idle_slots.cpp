#include "postgres/replication/idle_slots.h"

#include <fmt/format.h>

#include "host/files/files.h"
#include "host/text.h"
#include "postgres/files/state_file.h"
#include "postgres/replication/slots.h"

namespace efm::postgres {
namespace {

// Hot standby feedback is an 'h', a time, and two transaction ids with their epochs. Zero means none.
constexpr std::size_t feedback_body_bytes = 24;

fs::path tended_slots_path(const Context& context) {
  return context.settings().directories.state / "tended-slots.conf";
}

}  // namespace

std::set<std::string> load_tended_slots(const Context& context) {
  const std::string text = host::read_file_if_exists(tended_slots_path(context)).value_or("");
  const std::vector<std::string> names = host::split_words(parse_state_file(text).value_or(Parameters{})["slots"]);
  return {names.begin(), names.end()};
}

void save_tended_slots(const Context& context, const std::set<std::string>& names) {
  if (names == load_tended_slots(context)) {
    return;
  }
  host::make_directories(context.settings().directories.state);
  host::write_file_durably(tended_slots_path(context),
                           format_state_file("Idle slots that efm-agent keeps from filling the disk.",
                                             {{"slots", fmt::format("{}", fmt::join(names, " "))}}));
}

// No function does this, and a slot that is made anew cannot reach back to the WAL that the old one kept.
void release_xmin(const Context& context, const std::string& name) {
  const host::Deadline deadline = context.local_deadline();
  // It is not one of the kept connections, which are those of clients.
  Connection sender = LocalConnections().take(context.settings(), context.login(), context.require_postmaster(),
                                              deadline, Entrance::wal_sender);
  const std::string end = sender.query("IDENTIFY_SYSTEM", {}, deadline).at(0).at(2);
  sender.stream_one_message(fmt::format("START_REPLICATION SLOT \"{}\" PHYSICAL {}", name, end),
                            "h" + std::string(feedback_body_bytes, '\0'), deadline);
}

std::string take_over_idle_slots(const Context& context) {
  try {
    const Rows idle = context.query(
        "SELECT slot_name, coalesce(xmin, catalog_xmin) IS NOT NULL FROM pg_replication_slots"
        " WHERE slot_type = 'physical' AND NOT active AND wal_status IS DISTINCT FROM 'lost'");
    std::set<std::string> tended = load_tended_slots(context);
    for (const Row& row : idle) {
      if (!is_member_slot(row[0])) {
        tended.insert(row[0]);
      }
    }
    save_tended_slots(context, tended);
    for (const Row& row : idle) {
      if (row[1] == "t") {
        release_xmin(context, row[0]);
      }
    }
    return {};
  } catch (const std::runtime_error& error) {
    return fmt::format("its idle slots may hold VACUUM back: {}", error.what());
  }
}

}  // namespace efm::postgres
