#include "postgres/replication/fork_check.h"

#include "postgres/client/source.h"
#include "postgres/observe/history.h"

namespace efm::postgres {
namespace {

Upstream upstream_on_disk(const Context& context) {
  return context.instance().kept_upstream.load().own(upstream_in(context.directory().parameters()));
}

}  // namespace

bool differs_from(const Context& context, const NodeName& node) {
  if (node.empty()) {
    return false;
  }
  const DataDirectory& directory = context.directory();
  try {
    const ControlFile control = directory.control();
    std::optional<core::WalPosition> end;
    host::wait_until(context.local_deadline(), slow_poll,
                     [&] { return (end = measure_wal(context, control)).has_value(); });
    Source source(context, node, upstream_on_disk(context).conninfo);
    if (source.system_id() != control.system_id ||
        source.find_fork(directory.lineage(control, end ? end->received : control.reached())) != unknown_fork) {
      return false;
    }
  } catch (const std::runtime_error&) {
    return false;
  }
  context.instance().replay_check.note_difference(node);
  return true;
}

void detach_stopped_standby(const Context& context) {
  context.instance().kept_upstream.save({.upstream = upstream_on_disk(context), .attachment = Attachment::detached});
  context.set_parameters({{"primary_conninfo", ""}, {"primary_slot_name", ""}});
}

}  // namespace efm::postgres
