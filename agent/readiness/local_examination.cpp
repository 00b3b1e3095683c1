#include <fmt/core.h>

#include <optional>
#include <utility>

#include "core/base/text.h"
#include "host/files/checksum.h"
#include "host/files/files.h"
#include "readiness/command_checks.h"
#include "readiness/configuration_files.h"
#include "readiness/examination.h"
#include "readiness/hba_checks.h"
#include "readiness/host_checks.h"
#include "readiness/memory_checks.h"
#include "readiness/peer_checks.h"
#include "readiness/replication_checks.h"
#include "readiness/start_checks.h"
#include "readiness/unit_checks.h"

namespace efm::readiness {
namespace {

using namespace std::chrono_literals;

// A server binds its addresses when it starts, and a standby did not have the virtual IP then.
bool would_listen_on_vip(const Subject& subject, const ServerSettings& server) {
  const std::string& vip = subject.settings->virtual_ip.address;
  const bool is_v6 = contains(vip, ":");
  const std::vector<std::string> addresses = entries_of(server.in_force("listen_addresses"));
  const auto has = [&](std::string_view address) { return std::ranges::count(addresses, address) > 0; };
  if (has("*") || has(is_v6 ? "::" : "0.0.0.0")) {
    return true;
  }
  const std::string nonlocal_bind = fmt::format("/proc/sys/net/ipv{}/ip_nonlocal_bind", is_v6 ? 6 : 4);
  return has(vip) && (!subject.checklist.in_recovery || host::read_file_if_exists(nonlocal_bind) == "1\n");
}

core::Limits limits_of(const Subject& subject, const ServerSettings& server) {
  const bool has_vip = !subject.settings->virtual_ip.address.empty();
  core::Limits limits{{core::has_vip, has_vip},
                      {core::archives_wal, server.in_force("archive_mode") != "off"},
                      {core::writes_by_default, !server.will_be_on("default_transaction_read_only")}};
  if (has_vip) {
    limits[core::listens_on_vip] = would_listen_on_vip(subject, server) ? 1 : 0;
  }
  for (const char* name : core::shared_limits) {
    limits[name] = server.number(name);
    // Most of the time the two are the same, and every byte here travels with each report.
    if (server.next_number(name) != server.number(name)) {
      limits[core::after_restart(name)] = server.next_number(name);
    }
  }
  return limits;
}

class LocalExamination final : public Examination {
 public:
  core::Readiness run(const Subject& subject) override {
    const config::Settings& settings = *subject.settings;
    const NodeName& self = subject.self();
    core::Readiness results;
    Concerns& concerns = results.concerns;
    attempt(check::client_link, self, concerns, [&] { check_links(settings, concerns); });
    attempt(check::privileges, self, concerns, [&] { check_privileges(settings, concerns); });
    attempt(check::privileges, self, concerns, [&] { check_user(settings, concerns); });
    check_state_folder(settings, concerns);
    check_hooks(settings, concerns);
    if (settings.hosts_database()) {
      append(concerns, unit_.get(subject, {}, [&] { return check_unit(subject); }));
    }
    if (settings.hosts_database() && subject.checklist.is_running) {
      attempt(check::configuration, self, concerns, [&] { examine_server(subject, results); });
      results.examined = {self};
    }
    return results;
  }

  Duration period() const override { return 2s; }

 private:
  void examine_server(const Subject& subject, core::Readiness& results) {
    if (std::exchange(settings_, subject.settings) != subject.settings) {
      instance_ = std::make_shared<postgres::Instance>(*subject.settings);
    }
    const postgres::Context context{instance_, subject.stop};
    Concerns& concerns = results.concerns;
    check_programs(subject, context, concerns);
    check_data_directory(subject, context, concerns);

    // A process or a connection costs far more than a look at the files.
    const pid_t postmaster = context.directory().pid_file().value_or(postgres::PidFile{}).pid;
    const auto take_stamp = [&] {
      const std::string hba_file = server_ ? server_->in_force("hba_file") : "";
      return fmt::format("{:x}",
                         host::checksum(std::to_string(postmaster), fingerprint(context.directory(), hba_file)));
    };
    const bool knows_its_files = server_.has_value();
    std::string stamp = take_stamp();
    const core::Checklist& list = subject.checklist;
    const std::string inputs = fmt::format("{} {} {} {} {} {}", stamp, list.primary, list.in_recovery,
                                           to_string(list.nodes), to_string(list.probing), list.borrowed.conninfo);
    append(concerns, answers_.get(subject, inputs, [&] { return ask_server(subject, context); }));
    stamp = knows_its_files ? stamp : take_stamp();
    append(concerns, configuration_.get(subject, stamp, [&] {
      Concerns found;
      attempt(check::configuration, subject.self(), found, [&] { check_configuration(subject, context, found); });
      return found;
    }));
    if (server_) {
      check_named_files(subject, context, *server_, concerns);
      results.limits = limits_of(subject, *server_);
      results.stamp = stamp;
    }
  }

  Concerns ask_server(const Subject& subject, const postgres::Context& context) {
    const NodeName& self = subject.self();
    Concerns found;
    attempt(check::login, self, found, [&] { check_own_login(subject, context, found); });
    if (!found.empty()) {
      return found;
    }
    attempt(check::settings, self, found, [&] {
      const ServerSettings& server = server_.emplace(ServerSettings{context});
      check_next_start(subject, server, found);
      check_replication(subject, context, server, found);
      attempt(check::pg_hba, self, found, [&] { check_hba(subject, context, server, found); });
      attempt(check::restart, self, found, [&] { check_memory(subject, server, found); });
      attempt(check::commands, self, found, [&] { check_commands(subject, context, server, found); });
      check_rights(subject, context, found);
    });
    // It would take one of the server's places.
    instance_->connections.close_idle();
    return found;
  }

  std::shared_ptr<const config::Settings> settings_;
  std::shared_ptr<postgres::Instance> instance_;
  std::optional<ServerSettings> server_;
  Memo answers_{5min};
  Memo configuration_{10min};
  Memo unit_{5min};
};

}  // namespace

std::unique_ptr<Examination> make_local_examination() {
  return std::make_unique<LocalExamination>();
}

}  // namespace efm::readiness
