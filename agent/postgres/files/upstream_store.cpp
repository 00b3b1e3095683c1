#include "postgres/files/upstream_store.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "host/files/files.h"
#include "postgres/files/restore_command.h"
#include "postgres/files/state_file.h"

namespace efm::postgres {
namespace {

constexpr std::array<const char*, 3> attachment_names{"attached", "detached", "catching_up"};

KeptUpstream parse_kept_upstream(const std::filesystem::path& path, std::string_view text) {
  Parameters values = parse_state_file(text).value_or(Parameters{});
  const auto* name = std::find(attachment_names.begin(), attachment_names.end(), values["attachment"]);
  if (name == attachment_names.end()) {
    throw std::runtime_error(fmt::format(
        "{} is damaged or from a newer agent; remove it and, on a standby, set primary_conninfo", path.string()));
  }
  return {.upstream = upstream_in(values), .attachment = static_cast<Attachment>(name - attachment_names.begin())};
}

}  // namespace

Upstream upstream_in(Parameters parameters) {
  return {.conninfo = parameters["primary_conninfo"],
          .slot = parameters["primary_slot_name"],
          .restore_command = own_restore_command(parameters["restore_command"])};
}

Upstream KeptUpstream::own(const Upstream& in_force) const {
  if (upstream.conninfo.empty() || (!in_force.conninfo.empty() && attachment != Attachment::catching_up)) {
    return in_force;
  }
  return {.conninfo = upstream.conninfo, .slot = upstream.slot, .restore_command = in_force.restore_command};
}

KeptUpstream UpstreamStore::load() {
  std::unique_lock lock(mutex_);
  if (cached_) {
    return *cached_;
  }
  lock.unlock();
  const std::optional<std::string> text = host::read_file_if_exists(path_);
  const KeptUpstream stored = text ? parse_kept_upstream(path_, *text) : KeptUpstream{};
  lock.lock();
  cached_ = cached_.value_or(stored);
  return *cached_;
}

void UpstreamStore::save(const KeptUpstream& kept) {
  if (load() == kept) {
    return;
  }
  const Parameters values{{"attachment", attachment_names.at(static_cast<std::size_t>(kept.attachment))},
                          {"primary_conninfo", kept.upstream.conninfo},
                          {"primary_slot_name", kept.upstream.slot},
                          {"restore_command", kept.upstream.restore_command}};
  host::make_directories(path_.parent_path());
  host::write_file_durably(path_, format_state_file("Written by efm-agent. It may hold a password.", values));
  const std::lock_guard lock(mutex_);
  cached_ = kept;
}

}  // namespace efm::postgres
