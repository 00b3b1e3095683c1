#include "postgres/slots.h"

#include <fmt/core.h>

#include <cctype>

#include "core/text.h"
#include "host/checksum.h"
#include "postgres/slot_name.h"

namespace efm::postgres {
namespace {

constexpr std::string_view slot_prefix = "efm_";
constexpr std::size_t slot_hash_digits = 8;

struct Slot {
  std::optional<Lsn> restart;  // Empty if it reserves no WAL, or has lost it.
  bool is_physical = false;
  bool is_active = false;
  bool is_lost = false;
};

// One round of KeepSlots.
class SlotKeeper {
 public:
  SlotKeeper(const Context& context, bool may_create) : context_(context), may_create_(may_create) {
    const Rows end = context.query(
        "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END");
    end_ = parse_lsn(end.at(0).at(0)).value_or(Lsn{});
    for (const Row& row :
         context.query("SELECT slot_name, restart_lsn, slot_type, active, wal_status FROM pg_replication_slots")) {
      slots_[row[0]] = {.restart = parse_lsn(row[1]),
                        .is_physical = row[2] == "physical",
                        .is_active = row[3] == "t",
                        .is_lost = row[4] == "lost"};
    }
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
    keep(name, std::max(position, retention_floor(node, name, position)));
  }

  void keep(const std::string& name, Lsn position) {
    const auto found = slots_.find(name);
    if (found == slots_.end()) {
      if (may_create_) {
        change("SELECT pg_create_physical_replication_slot($1, true)", {name});
      }
      return;
    }
    const Slot& slot = found->second;
    const Lsn target = std::min(position, end_);
    if (slot.is_physical && !slot.is_active && !slot.is_lost && slot.restart && *slot.restart < target) {
      change("SELECT pg_replication_slot_advance($1, $2)", {name, to_string(target)});
    }
  }

  const core::TaskResult& result() const { return result_; }

 private:
  // The position to which slots.max.retention moves the slot, or 0.
  Lsn retention_floor(const NodeName& node, const std::string& name, Lsn position) {
    const auto slot = slots_.find(name);
    const std::uint64_t limit = context_.settings().slots.max_retention_bytes;
    if (slot == slots_.end()) {
      return {};
    }
    std::set<std::string>& reported = context_.instance().overrun_slots;
    if (wal_distance(position, end_) <= limit && position != Lsn{}) {
      reported.erase(name);
    }
    if (wal_distance(std::max(position, slot->second.restart.value_or(end_)), end_) <= limit) {
      return {};
    }
    if (reported.insert(name).second) {
      note(
          fmt::format("{} is further behind than slots.max.retention, so WAL is no longer kept for it and it may "
                      "need a new clone",
                      node));
    }
    return Lsn{static_cast<std::uint64_t>(end_) - limit};
  }

  bool drop(const std::string& name) { return change("SELECT pg_drop_replication_slot($1)", {name}); }

  // Trouble with one slot does not keep the others from advancing.
  bool change(const std::string& statement, const std::vector<std::string>& parameters) {
    try {
      context_.query(statement, parameters);
      return true;
    } catch (const DatabaseError& error) {
      if (error.failure != Failure::refused) {
        throw;
      }
      result_.outcome = core::Outcome::failed;
      note(fmt::format("slot {}: {}", parameters.front(), error.what()));
      return false;
    }
  }

  void note(const std::string& text) { result_.detail = join_details(result_.detail, text); }

  const Context& context_;
  bool may_create_;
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
  SlotKeeper keeper(context, task.create);
  keeper.drop_all_but(task.members);
  for (const auto& [node, position] : task.members) {
    keeper.keep_for_member(node, position);
  }
  for (const auto& [name, position] : task.mirrored) {
    keeper.keep(name, position);
  }
  return keeper.result();
}

}  // namespace efm::postgres
