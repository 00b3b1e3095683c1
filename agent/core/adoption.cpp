#include "core/adoption.h"

#include "core/reset/standing.h"

namespace efm::core {
namespace {

// A replaced primary is stopped by its own agent, also during a pause.
bool could_be_adopted(const Record& record, const NodeName& node, const Member& member) {
  return member.has_database && !member.was_replaced && node != record.primary.owner;
}

NodeSet unseen_databases(const View& view) {
  NodeSet nodes;
  for (const auto& [node, member] : view.record.members) {
    const Report* report = view.report_of(node);
    const bool is_unseen =
        report == nullptr ? !was_brought_down(view.record, node) : report->database.state == ServerState::unknown;
    if (is_unseen && could_be_adopted(view.record, node, member)) {
      nodes.insert(node);
    }
  }
  return nodes;
}

}  // namespace

NodeSet writers_by_hand(const View& view) {
  NodeSet nodes;
  for (const auto& [node, voice] : view.members) {
    const Database& database = voice.report->database;
    const bool writes = is_alive_as_primary(database) && !is_foreign(view.record, database);
    if (writes && could_be_adopted(view.record, node, view.record.members.at(node))) {
      nodes.insert(node);
    }
  }
  return nodes;
}

NodeSet possible_successors(const View& view) {
  const Report* owner = view.owner_report();
  if (view.record.protection != Protection::resuming || owner == nullptr || !has_stepped_down(owner->database)) {
    return {};
  }
  NodeSet writers = writers_by_hand(view);
  if (writers.size() > 1) {
    return {};
  }
  return writers.empty() ? unseen_databases(view) : writers;
}

}  // namespace efm::core
