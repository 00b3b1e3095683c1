#include "efmctl/commands/rebuild.h"

#include <fmt/core.h>

#include <stdexcept>

#include "config/syntax/text.h"
#include "config/syntax/values.h"
#include "efmctl/commands/follow.h"
#include "efmctl/commands/nodes.h"
#include "efmctl/output/status_json.h"
#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "postgres/replication/slot_name.h"

namespace efm::ctl {
namespace {

core::command::CreateStandby clone_request(const LocalAgent& agent, const Arguments& arguments) {
  core::command::CreateStandby request{
      .slot = arguments.get("slot"), .wal_dir = arguments.get("waldir"), .copy_config = arguments.has("copyconfig")};
  if (request.slot.size() > postgres::max_slot_name_bytes || !postgres::has_only_slot_characters(request.slot)) {
    throw std::invalid_argument(
        fmt::format("{} is not a slot's name. Use at most {} lower-case letters, digits and underscores.",
                    config::in_quotes(request.slot), postgres::max_slot_name_bytes));
  }
  if (!request.wal_dir.empty() && !request.wal_dir.starts_with('/')) {
    throw std::invalid_argument("-waldir needs an absolute path.");
  }
  core::CloneMethod& method = request.method;
  method.source = arguments.has("source") ? address_of(agent, arguments.get("source")) : "";
  method.max_rate = arguments.has("max-rate") ? config::parse_size(arguments.get("max-rate")) : 0;
  method.uses_base_backup = arguments.has("basebackup") || arguments.has("source") || arguments.has("max-rate");
  return request;
}

// Whether the user agrees that existing data goes. Throws if the command is not to be sent at all.
bool agree_to_replace(const LocalAgent& agent, const core::Snapshot& snapshot, const NodeName& node,
                      const Arguments& arguments, const Console& console) {
  if (arguments.has("yes") && !arguments.has("prompt")) {
    return true;
  }
  const bool is_primary = snapshot.record && snapshot.record->primary.owner == node;
  const bool has_data = snapshot.nodes.contains(node) && snapshot.nodes.at(node).report.database.system_id != 0;
  if (is_primary || (!has_data && !arguments.has("prompt"))) {
    return false;  // The agent refuses a primary, and says why.
  }
  const std::string folder = node == snapshot.self ? agent.settings().database.data_dir.string()
                                                   : fmt::format("the data directory of {}", node);
  if (!console.in_is_terminal && !arguments.has("prompt")) {
    throw std::runtime_error(fmt::format("{} holds a database. Add -yes to replace it.", folder));
  }
  if (!console.confirm(fmt::format("Stop the database on {} and replace everything in {}?", node, folder))) {
    throw std::runtime_error("nothing was changed.");
  }
  return true;
}

// With -json, standard output is for the result alone.
Console for_narration(const Arguments& arguments, const Console& console) {
  return arguments.has("json") ? Console{console.in, console.err, console.err, console.in_is_terminal} : console;
}

Exit run_as_job(const LocalAgent& agent, const core::ClusterCommand& command, const Arguments& arguments,
                const Console& console) {
  const core::Reply reply = agent.ask(command);
  const Exit answered = show_reply(reply, for_narration(arguments, console));
  return reply.follow ? follow_job(agent, *reply.follow, arguments.has("json"), console) : answered;
}

// It needs no coordinator, so there may be no job on record to print.
Exit clone_here(const LocalAgent& agent, const core::command::CreateStandby& request, const Arguments& arguments,
                const Console& console) {
  const Console narration = for_narration(arguments, console);
  const WallTime began = host::wall_now();
  const core::Reply reply = agent.ask(request);
  const Exit answered = show_reply(reply, narration);
  if (!reply.follow) {
    return answered;
  }
  const Exit outcome = follow_rebuild(agent, *reply.follow, narration);
  if (arguments.has("json")) {
    const core::Snapshot snapshot = agent.snapshot();
    const bool is_reported = snapshot.rebuild && snapshot.rebuild->id == *reply.follow;
    core::Jobs jobs;
    begin_job(jobs, *reply.follow, "create-standby", fmt::format("Make {} a standby.", snapshot.self),
              {"ordered", began, reply.text});
    end_job(jobs, *reply.follow, outcome == Exit::success ? core::Ending::succeeded : core::Ending::cancelled,
            host::wall_now(), is_reported ? snapshot.rebuild->detail : "");
    console.say(job_json(jobs.front()));
  }
  return outcome;
}

const core::Database* primary_database(const core::Snapshot& snapshot) {
  const auto status = snapshot.record ? snapshot.nodes.find(snapshot.record->primary.owner) : snapshot.nodes.end();
  return status != snapshot.nodes.end() && status->second.heard ? &status->second.report.database : nullptr;
}

}  // namespace

Exit create_standby(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  core::command::CreateStandby request = clone_request(agent, arguments);
  const core::Snapshot snapshot = agent.snapshot();
  const NodeName node = arguments.has("node") ? address_of(agent, arguments.get("node")) : snapshot.self;
  // An earlier release would pass these options over.
  if (request.method != core::CloneMethod{} && !snapshot.nodes.at(snapshot.self).report.planned) {
    throw std::runtime_error("this node's agent is too old for -source, -max-rate and -basebackup. Restart it.");
  }
  request.replace = agree_to_replace(agent, snapshot, node, arguments, for_narration(arguments, console));
  return node == snapshot.self ? clone_here(agent, request, arguments, console)
                               : run_as_job(agent, core::command::RebuildNode{node, request}, arguments, console);
}

Exit adopt(const Arguments& arguments, const Console& console) {
  constexpr Duration look_period{100};
  const LocalAgent agent{arguments.cluster()};
  // The DBA may have started the server or its agent a moment ago.
  std::optional<core::Database> found;
  NodeName primary;
  host::wait_until(host::Deadline{2 * agent.settings().timing.local_timeout}, look_period, [&] {
    const core::Snapshot snapshot = agent.snapshot();
    const core::Database* database = primary_database(snapshot);
    primary = snapshot.record ? snapshot.record->primary.owner : "";
    found = database != nullptr && is_running_primary(*database) ? std::optional{*database} : std::nullopt;
    return found.has_value();
  });
  // Otherwise the agents refuse, and say why.
  if (found && !arguments.has("yes")) {
    const std::string plan = fmt::format(
        "keep the data on {} (system identifier {}, timeline {}), and rebuild every standby that cannot follow it",
        primary, found->system_id, found->wal.timeline);
    if (!console.in_is_terminal) {
      throw std::runtime_error(fmt::format("this would {}. Add -yes to do that.", plan));
    }
    if (!for_narration(arguments, console).confirm(fmt::format("Do you want to {}?", plan))) {
      throw std::runtime_error("nothing was changed.");
    }
  }
  return run_as_job(agent, core::command::Adopt{found ? found->system_id : 0}, arguments, console);
}

}  // namespace efm::ctl
