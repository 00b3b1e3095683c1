#include "readiness/pooler_checks.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/text.h"
#include "pgbouncer/include_file.h"
#include "pgbouncer/routes.h"
#include "readiness/host_checks.h"

namespace efm::readiness {
namespace {

class PoolerReview {
 public:
  PoolerReview(const Subject& subject, const std::string& name, Concerns& concerns)
      : subject_{subject},
        settings_{*subject.settings},
        name_{name},
        concerns_{concerns},
        console_{subject.settings, name},
        routes_{console_.host(), settings_.database.port, subject.deadline()} {}

  void run() {
    try {
      check_file();
      configuration_ = console_.configuration(subject_.deadline());
      check_rights();
      if (subject_.checklist.reviewed_poolers.contains(name_) && !subject_.checklist.primary.empty()) {
        check_databases();
        check_own_address();
      }
    } catch (const std::runtime_error& error) {
      warn(fmt::format("cannot be driven from {}: {}", subject_.self(), quote(error.what())),
           "Start it and let pgbouncer.user log in to its admin console, or correct the pgbouncer.* properties.");
    }
  }

 private:
  void warn(const std::string& trouble, std::string cure, bool is_advice = false) {
    concerns_.push_back({.check = check::pgbouncer,
                         .node = subject_.self(),
                         .cause = fmt::format("PgBouncer at {} {}", name_, trouble),
                         .cure = std::move(cure),
                         .is_advice = is_advice});
  }

  std::set<std::string> items_of(const std::string& setting) {
    std::set<std::string> items;
    for (const std::string_view item : split_at(',', configuration_[setting])) {
      items.emplace(host::trim(item));
    }
    return items;
  }

  void check_file() {
    if (!pgbouncer::includes_own_file(settings_, name_)) {
      return;
    }
    const config::Path& path = settings_.pgbouncer.include_file;
    const std::string trouble = fmt::format("would not follow the primary through {}", path.string());
    try {
      in_file_ = pgbouncer::point_entries(host::read_file(path), subject_.self()).names;
      const host::ActingAs acting{host::owner_of(path)};
      if (const auto reason = why_not_writable(path.parent_path())) {
        warn(fmt::format("{}: {}", trouble, quote(*reason)),
             "Let the agent's user write to that folder, or the file's owner if the agent runs as root.");
      }
    } catch (const std::runtime_error& error) {
      warn(fmt::format("{}: {}", trouble, quote(error.what())), "Correct that file, or pgbouncer.include.file.");
    }
  }

  void check_rights() {
    const std::string& user = settings_.pgbouncer.user;
    if (configuration_["auth_type"] != "any" && !items_of("admin_users").contains(user)) {
      warn(fmt::format("does not let {} pause it.", user), "Add that user to its admin_users.");
    }
  }

  void check_databases() {
    const core::Checklist& list = subject_.checklist;
    std::set<std::string> following;
    std::set<std::string> unlisted = in_file_;
    std::set<std::string> astray;
    std::set<std::string> with_sessions;
    std::set<std::string> paused;
    for (const pgbouncer::Entry& entry : console_.entries(subject_.deadline())) {
      unlisted.erase(entry.name);
      const bool leads_to_primary = routes_.leads_to(entry, {list.primary});
      if (in_file_.contains(entry.name) && !leads_to_primary) {
        astray.insert(entry.name);
      }
      const bool is_repointed = in_file_.contains(entry.name) || (list.has_pooler_files && leads_to_primary);
      if (!is_repointed && (list.vip.empty() || !routes_.leads_to(entry, {list.vip}))) {
        continue;
      }
      following.insert(entry.name);
      if ((entry.pool_mode.empty() ? configuration_["pool_mode"] : entry.pool_mode) == "session") {
        with_sessions.insert(entry.name);
      }
      if (entry.is_paused) {
        paused.insert(entry.name);
      }
    }

    unlisted.erase("*");
    if (!unlisted.empty()) {
      warn(fmt::format("does not know {} of pgbouncer.include.file.", to_string(unlisted)),
           "Name that file with %include in its configuration, and reload it.");
    } else if (following.empty() && in_file_.empty()) {
      warn(
          "shows no database that would follow the primary.",
          "Lead one to the virtual IP and db.port, or have an agent with pgbouncer.include.file running on its host. A "
          "wildcard entry shows only while it is in use.");
    }
    if (!astray.empty()) {
      warn(fmt::format("does not lead {} to the primary.", to_string(astray)),
           "Look in its log for why it cannot reload, and correct its configuration.");
    }
    if (!with_sessions.empty()) {
      warn(fmt::format("uses session pooling for {}, so a switchover ends those clients' sessions.",
                       to_string(with_sessions)),
           "Set pool_mode = transaction if the applications allow it.");
    }
    if (!paused.empty()) {
      warn(fmt::format("has {} paused, and the agents did not do that.", to_string(paused)),
           "Run RESUME on its console. The next change of primary also resumes it.");
    }
  }

  void check_own_address() {
    const core::Checklist& list = subject_.checklist;
    if (list.vip.empty()) {
      return;
    }
    const auto is_vip = [&](const std::string& host) {
      return host != "*" && host != "unix" && !host.empty() && routes_.is_same_host(host, list.vip);
    };
    const bool is_beside_database = std::ranges::any_of(
        list.databases, [&](const NodeName& node) { return routes_.is_same_host(node, console_.host()); });
    const std::set<std::string> listened = items_of("listen_addr");
    const std::string cure =
        "Have clients and pgbouncer.consoles reach it at an address that stays, and let it lead to the virtual IP.";
    if (is_vip(console_.host()) || std::ranges::any_of(listened, is_vip) ||
        (is_beside_database && std::ranges::any_of(console_.addresses_in_use(subject_.deadline()), is_vip))) {
      warn("is behind the virtual IP, so its clients lose their connections whenever that address moves.", cure);
    } else if (is_beside_database &&
               (listened.contains("*") || listened.contains("0.0.0.0") || listened.contains("::"))) {
      warn("also listens on the virtual IP. A client that used it would lose its connection when that address moves.",
           cure, true);
    }
  }

  const Subject& subject_;
  const config::Settings& settings_;
  const std::string& name_;
  Concerns& concerns_;
  pgbouncer::Console console_;
  pgbouncer::Routes routes_;
  std::map<std::string, std::string> configuration_;
  std::set<std::string> in_file_;
};

}  // namespace

Concerns check_pooler(const Subject& subject, const std::string& console) {
  Concerns concerns;
  PoolerReview{subject, console, concerns}.run();
  return concerns;
}

}  // namespace efm::readiness
