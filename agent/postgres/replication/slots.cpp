#include "postgres/replication/slots.h"

#include <fmt/core.h>

#include <cctype>

#include "core/base/text.h"
#include "host/files/checksum.h"
#include "postgres/files/layout.h"
#include "postgres/replication/idle_slots.h"
#include "postgres/replication/slot_name.h"
#include "postgres/replication/slot_retention.h"

namespace efm::postgres {
namespace {

constexpr std::string_view slot_prefix = "efm_";
constexpr std::size_t slot_hash_digits = 8;

struct Slot {
  std::optional<Lsn> restart;  // Empty if it reserves no WAL, or has lost it.
  bool is_physical = false;
  bool is_active = false;
  bool is_lost = false;
  bool has_xmin = false;

  bool is_idle() const { return is_physical && !is_active && !is_lost; }
};

struct RetentionLimit {
  std::uint64_t bytes = 0;
  std::string name;
};

// One round of KeepSlots.
class SlotManager {
 public:
  SlotManager(const Context& context, bool may_create)
      : context_(context), memory_(context.instance().slots), may_create_(may_create) {
    const Rows server = context.query(
        "SELECT standby, CASE WHEN standby THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END"
        " FROM pg_is_in_recovery() standby");
    is_standby_ = server.at(0).at(0) == "t";
    end_ = parse_lsn(server.at(0).at(1)).value_or(Lsn{});
    was_idle_ = std::exchange(memory_.idle, {});
    for (const Row& row : context.query("SELECT slot_name, restart_lsn, slot_type, active, wal_status,"
                                        " coalesce(xmin, catalog_xmin) IS NOT NULL FROM pg_replication_slots")) {
      slots_[row[0]] = {.restart = parse_lsn(row[1]),
                        .is_physical = row[2] == "physical",
                        .is_active = row[3] == "t",
                        .is_lost = row[4] == "lost",
                        .has_xmin = row[5] == "t"};
    }
    const std::uint64_t growth = wal_distance(std::exchange(memory_.end_of_wal, end_).value_or(end_), end_);
    affordable_ = {affordable_retention(measure_wal_volume(context, growth)), "the free space for WAL allows"};
  }

  void drop_all_but(const std::map<NodeName, Lsn>& members) {
    std::set<std::string> wanted;
    for (const auto& [node, position] : members) {
      wanted.insert(member_slot_name(node));
    }
    for (const auto& [name, slot] : slots_) {
      if (is_member_slot(name) && !wanted.contains(name) && slot.is_physical && !slot.is_active) {
        drop(name);
      }
    }
  }

  void keep_for_member(const NodeName& node, Lsn position) {
    const std::string name = member_slot_name(node);
    auto slot = slots_.find(name);
    if (slot != slots_.end() && !slot->second.is_active && (slot->second.is_lost || !slot->second.restart) &&
        drop(name)) {
      note(fmt::format("the slot for {} had lost its WAL, so that node may need a new clone", node));
      slots_.erase(slot);
    }
    const RetentionLimit configured{context_.settings().slots.max_retention_bytes, "slots.max.retention allows"};
    keep(name, node, position, configured.bytes <= affordable_.bytes ? configured : affordable_);
  }

  // The DBA's slots: the primary's, and those that are still idle since they were mirrored or since a demotion.
  void keep_for_dba(const std::map<std::string, Lsn>& mirrored) {
    std::set<std::string> tended = load_tended_slots(context_);
    std::erase_if(tended, [&](const std::string& name) { return !slots_.contains(name) || !slots_[name].is_idle(); });
    for (const auto& [name, position] : mirrored) {
      tended.insert(name);
    }
    for (const std::string& name : tended) {
      const auto wanted = mirrored.find(name);
      keep(name, "the consumer of the slot " + name, wanted == mirrored.end() ? Lsn{} : wanted->second, affordable_);
    }
    save_tended_slots(context_, tended);
  }

  const core::TaskResult& result() const { return result_; }

 private:
  void keep(const std::string& name, const std::string& consumer, Lsn position, const RetentionLimit& limit) {
    const auto found = slots_.find(name);
    if (found == slots_.end()) {
      if (may_create_) {
        change("SELECT pg_create_physical_replication_slot($1, true)", {name});
      }
      return;
    }
    const Slot& slot = found->second;
    if (!slot.is_idle()) {
      return;
    }
    memory_.idle.insert(name);
    // On a primary, a standby that merely restarts keeps what its queries and its copies of logical slots need.
    if (slot.has_xmin && (is_standby_ || was_idle_.contains(name))) {
      attempt(name, [&] { release_xmin(context_, name); });
    }
    if (!slot.restart) {
      return;
    }
    Lsn target = std::min(std::max(position, *slot.restart), end_);
    const std::uint64_t held = wal_distance(target, end_);
    report_lag(name, consumer, position, held, limit);
    if (held > limit.bytes) {
      target = Lsn{static_cast<std::uint64_t>(end_) - limit.bytes};
    }
    if (*slot.restart < target) {
      change("SELECT pg_replication_slot_advance($1, $2)", {name, to_string(target)});
    }
  }

  // Each of the two reports is made once, until the consumer has caught up.
  void report_lag(const std::string& name, const std::string& consumer, Lsn position, std::uint64_t held,
                  const RetentionLimit& limit) {
    if (position != Lsn{} && wal_distance(position, end_) <= limit.bytes / 4) {
      memory_.nearly_overrun.erase(name);
      memory_.overrun.erase(name);
    }
    // On a standby, the primary's slot trails by a checkpoint in the ordinary course of things.
    const bool is_unusual = position == Lsn{} || !is_standby_;
    if (held > limit.bytes) {
      if (memory_.overrun.insert(name).second) {
        note(fmt::format(
            "{} is further behind than {} ({}), so WAL is no longer kept for it and it may need a new clone", consumer,
            limit.name, in_megabytes(limit.bytes)));
      }
    } else if (held > limit.bytes / 2 && is_unusual && !memory_.overrun.contains(name) &&
               memory_.nearly_overrun.insert(name).second) {
      note(fmt::format("{} of WAL are kept for {}, of the {} that {}; beyond that it may need a new clone",
                       in_megabytes(held), consumer, in_megabytes(limit.bytes), limit.name));
    }
  }

  bool drop(const std::string& name) { return change("SELECT pg_drop_replication_slot($1)", {name}); }

  bool change(const std::string& statement, const std::vector<std::string>& parameters) {
    return attempt(parameters.front(), [&] { context_.query(statement, parameters); });
  }

  // Trouble with one slot does not keep the others from advancing.
  bool attempt(const std::string& name, const std::function<void()>& step) {
    try {
      step();
      return true;
    } catch (const DatabaseError& error) {
      if (error.failure != Failure::refused) {
        throw;
      }
      result_.outcome = core::Outcome::failed;
      note(fmt::format("slot {}: {}", name, error.what()));
      return false;
    }
  }

  void note(const std::string& text) { result_.detail = join_details(result_.detail, text); }

  const Context& context_;
  SlotMemory& memory_;
  bool may_create_;
  bool is_standby_ = false;
  std::set<std::string> was_idle_;
  RetentionLimit affordable_;
  Lsn end_{};
  std::map<std::string, Slot> slots_;
  core::TaskResult result_ = done();
};

}  // namespace

std::string member_slot_name(const NodeName& node) {
  std::string readable = node.substr(0, max_slot_name_bytes - slot_prefix.size() - 1 - slot_hash_digits);
  for (char& character : readable) {
    const auto byte = static_cast<unsigned char>(character);
    character = std::isalnum(byte) != 0 ? to_lower(character) : '_';
  }
  return fmt::format("{}{}_{:08x}", slot_prefix, readable, host::checksum(node));
}

bool is_member_slot(std::string_view name) {
  const std::string_view hash = name.substr(name.rfind('_') + 1);
  return name.starts_with(slot_prefix) && name.size() > slot_prefix.size() + hash.size() &&
         hash.size() == slot_hash_digits && to_number<std::uint32_t>(hash, 16);
}

core::TaskResult carry_out(const Context& context, const core::task::KeepSlots& task) {
  SlotManager manager(context, task.create);
  manager.drop_all_but(task.members);
  for (const auto& [node, position] : task.members) {
    manager.keep_for_member(node, position);
  }
  manager.keep_for_dba(task.mirrored);
  return manager.result();
}

}  // namespace efm::postgres
