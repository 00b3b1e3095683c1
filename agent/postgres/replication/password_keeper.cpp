#include "postgres/replication/password_keeper.h"

#include <utility>

#include "host/files/files.h"
#include "host/log/log.h"
#include "postgres/client/passfile.h"
#include "postgres/files/configuration.h"
#include "postgres/rejoin/old_data.h"

namespace efm::postgres {
namespace {

constexpr Duration password_period = std::chrono::seconds{3};
// For the check that takes a login even when nothing has changed.
constexpr int rounds_between_logins = 10;

// Keeps the DBA's spelling unless something has changed.
std::string renewed_text(const Context& context, const std::string& text) {
  const Conninfo present = Conninfo::parse(text);
  const Conninfo renewed = renew_password(context, present);
  return renewed.values() == present.values() ? text : renewed.to_string();
}

// Only a refusal has the Login run script.db.password again, and the agent's own connections stay open.
void notice_scripts_new_password(const Context& context) {
  const core::Database database = context.instance().last_observation();
  try {
    context.login().connect(database.upstream.empty() ? context.settings().node.name : database.upstream,
                            context.deadline(context.settings().timing.remote_timeout));
  } catch (const DatabaseError&) {
    // The readiness checks report it.
  }
}

// What a primary keeps from its time as a standby may hold the password of the DBA's own role. Without it, the node
// borrows another's settings when it rejoins.
std::string without_refused_password(const Context& context, const std::string& text) {
  Conninfo conninfo = Conninfo::parse(text);
  if (conninfo.get("password").empty() || !is_running_primary(context.instance().last_observation())) {
    return text;
  }
  Conninfo to_self = conninfo;
  to_self.point_at(context.settings().node.name, context.settings().database.port);
  const std::optional<DatabaseError> refusal = try_replication_login(context, to_self);
  if (!refusal || refusal->sqlstate != sqlstate::invalid_password) {
    return text;
  }
  conninfo.set("password", "");
  return conninfo.to_string();
}

// Release 0.1 moved postgresql.auto.conf aside along with the old data.
void clear_kept_copies(const Context& context) {
  const DataDirectory& directory = context.directory();
  for (const fs::path& path : kept_copies(directory, {read_layout(directory).front()})) {
    const DataDirectory copy(path, directory.owner());
    Conninfo conninfo = Conninfo::parse(copy.parameters()["primary_conninfo"]);
    if (!conninfo.get("password").empty()) {
      conninfo.set("password", "");
      copy.set_parameters({{"primary_conninfo", conninfo.to_string()}});
    }
  }
}

void tend_passfile(const Context& context, bool is_named) {
  const fs::path path = agents_passfile(context.settings());
  if (is_named || !fs::exists(path)) {
    return;
  }
  // A rebuild that is under way may be about to name it.
  const Conninfo credentials = context.login().credentials(context.local_deadline());
  if (names_agents_passfile(renew_password(context, credentials))) {
    return;
  }
  host::remove_durably(path);
}

void tend_passwords(const Context& context, bool may_log_in) {
  Instance& instance = context.instance();
  const DataDirectory& directory = context.directory();
  if (!context.settings().database.password.script.empty() && fs::exists(agents_passfile(context.settings()))) {
    notice_scripts_new_password(context);
  }
  const std::string written = directory.parameters()["primary_conninfo"];
  const std::string configured = configured_parameters(directory)["primary_conninfo"];
  std::string wanted = renewed_text(context, configured);
  // A line in the DBA's own files is overridden only once its password is out of date.
  if (wanted != configured && configured != written &&
      Conninfo::parse(configured).get("password") ==
          context.login().credentials(context.local_deadline()).get("password")) {
    wanted = configured;
  }

  const KeptUpstream kept = instance.kept_upstream.load();
  KeptUpstream renewed = kept;
  std::string& copy = renewed.upstream.conninfo;
  const bool is_in_force = kept.attachment == Attachment::attached && !copy.empty() && !wanted.empty();
  copy = is_in_force ? wanted : renewed_text(context, copy);
  if (may_log_in && !is_in_force) {
    copy = without_refused_password(context, copy);
  }
  tend_passfile(context, names_agents_passfile(Conninfo::parse(configured)) ||
                             names_agents_passfile(Conninfo::parse(wanted)) ||
                             names_agents_passfile(Conninfo::parse(copy)));

  // The files of a server that is down may be the DBA's work in progress.
  const bool must_write = wanted != configured && wanted != written && context.postmaster();
  if (!must_write && renewed == kept) {
    return;
  }
  // Writing over what a task has set meanwhile could attach a standby that was detached.
  const std::unique_lock without_tasks(instance.tasks_mutex, std::try_to_lock);
  if (!without_tasks || directory.parameters()["primary_conninfo"] != written ||
      instance.kept_upstream.load() != kept) {
    return;
  }
  instance.kept_upstream.save(renewed);
  if (must_write) {
    context.set_parameters({{"primary_conninfo", wanted}});
    log::info("primary_conninfo now takes the password of db.user from the agent.");
  }
}

void keep_tending_passwords(const std::shared_ptr<Instance>& instance, const std::stop_token& stop) {
  std::string last_error;
  for (int round = 0; !stop.stop_requested(); round = (round + 1) % rounds_between_logins) {
    try {
      const Context context(instance, stop);
      tend_passwords(context, round == 0);
      if (round == 0) {
        clear_kept_copies(context);
      }
    } catch (const std::exception& error) {
      if (std::exchange(last_error, error.what()) != error.what() && !stop.stop_requested()) {
        log::warning("The copies of the password could not be checked: {}", error.what());
      }
    }
    host::Deadline(2 * password_period, stop).sleep(password_period);
  }
}

}  // namespace

PasswordKeeper::PasswordKeeper(const Server& server) : instance_(server.instance_) {
  look_now();
}

void PasswordKeeper::look_now() {
  worker_.cancel_all();
  worker_.submit([instance = instance_](const std::stop_token& stop) { keep_tending_passwords(instance, stop); });
}

}  // namespace efm::postgres
