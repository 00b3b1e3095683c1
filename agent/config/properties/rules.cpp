#include "config/properties/rules.h"

#include <fmt/core.h>
#include <sys/un.h>

#include <algorithm>
#include <initializer_list>

#include "config/secrets/cipher.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

class Rules {
 public:
  Rules(const Settings& settings, const Assignments& assignments, Diagnostics& diagnostics)
      : settings_(settings), assignments_(assignments), diagnostics_(diagnostics) {}

  void check() {
    check_node();
    check_database();
    check_ciphertexts();
    check_timing();
    check_failover();
    check_replication();
    check_virtual_ip();
    check_pgbouncer();
    check_notifications();
    check_http();
    if (settings_.pgpool.enabled) {
      require("pgpool.enable", {"pcp.user", "pcp.host", "pcp.pass.file", "pgpool.bin"});
    }
  }

 private:
  bool is_set(std::string_view name) const { return assignments_.contains(name); }

  std::string value_of(std::string_view name) const {
    const auto found = assignments_.find(name);
    return found == assignments_.end() ? "" : found->second.value;
  }

  Place place_of(std::string_view name) const {
    const auto found = assignments_.find(name);
    return {settings_.files.properties, found == assignments_.end() ? 0 : found->second.line};
  }

  void error(std::string_view name, std::string_view complaint) {
    diagnostics_.error(place_of(name), fmt::format("{} {}", name, complaint));
  }

  void warn(std::string_view name, std::string_view complaint) {
    diagnostics_.warn(place_of(name), fmt::format("{} {}", name, complaint));
  }

  void require(std::string_view cause, std::initializer_list<std::string_view> names) {
    for (const std::string_view name : names) {
      if (!is_set(name)) {
        error(cause, fmt::format("needs {}, which is not set. Add it.", name));
      }
    }
  }

  void check_node() {
    if (!is_set("bind.address")) {
      error("bind.address", "is required. Add this node's address and a port, such as bind.address=192.0.2.11:7800.");
    }
    if (settings_.node.name == "0.0.0.0" || settings_.node.name == "::") {
      error(is_set("external.address") ? "external.address" : "bind.address",
            "names this node, so it cannot be the wildcard. Use the address by which the others reach the node.");
    }
    const std::string socket = settings_.control_socket();
    if (constexpr std::size_t most = sizeof(sockaddr_un::sun_path) - 1; socket.size() > most) {
      error("lock.dir", fmt::format("and the cluster's name make a socket path of {} bytes, and Linux allows {}. "
                                    "Shorten one of them.",
                                    socket.size(), most));
    }
    for (const std::string_view name : {"lock.dir", "log.dir", "pid.dir"}) {
      if (names_folder_of_efm(value_of(name))) {
        warn(name, "is one of EFM's own folders, which only its user may write to as a rule. Remove the line.");
      }
    }
  }

  void check_database() {
    const auto first =
        std::ranges::find_if(assignments_, [](const auto& each) { return each.first.starts_with("db."); });
    if (first == assignments_.end()) {
      return;
    }
    for (const std::string_view name : {"db.user", "db.database", "db.port"}) {
      if (!is_set(name)) {
        error(name, fmt::format("is required in a cluster with a database (line {} sets {}). Add it.",
                                first->second.line, first->second.key));
      }
    }
    if (!settings_.node.is_witness && !is_set("db.data.dir")) {
      error("db.data.dir", "is required on a database's host. Add it, or set is.witness=true.");
    }
    if (settings_.database.service_name.starts_with('-')) {
      error("db.service.name", "cannot begin with a dash. Write the name of a systemd unit.");
    }
  }

  void check_ciphertexts() {
    for (const std::string_view name : {"db.password.encrypted", "pgbouncer.password.encrypted",
                                        "smtp.password.encrypted", "webhook.secret.encrypted"}) {
      if (const auto fault = ciphertext_fault(value_of(name)); fault && is_set(name)) {
        warn(name, fmt::format("is not used: {}", *fault));
      }
    }
  }

  void check_timing() {
    const TimingSettings& timing = settings_.timing;
    if (timing.local_period > timing.local_timeout) {
      warn(is_set("local.period") ? "local.period" : "local.timeout",
           fmt::format("leaves the database unchecked ({}) for longer than it may hang ({}). Lower local.period, or "
                       "raise local.timeout.",
                       efm::to_string(timing.local_period), efm::to_string(timing.local_timeout)));
    }
    if (timing.remote_timeout > timing.node_timeout) {
      warn("remote.timeout",
           fmt::format("is longer than node.timeout ({}), which slows a failover. Lower or remove it.",
                       efm::to_string(timing.node_timeout)));
    }
  }

  void check_failover() {
    if (!settings_.failover.stop_isolated_primary) {
      warn("stop.isolated.primary",
           "is false, which gives up the promise of one writer: a primary that is cut off goes on taking writes "
           "while a standby is promoted. Set it to true.");
    }
    if (to_lower(value_of("stop.failed.primary")) == "false") {
      warn("stop.failed.primary",
           "cannot be turned off: a failed primary is always stopped before another is promoted. Remove the line.");
    }
    const std::string& ping_server = settings_.failover.ping_server;
    if (!ping_server.empty() && (is_loopback(ping_server) || is_this_node(ping_server))) {
      warn("ping.server.ip",
           "is a loopback address or this node's own, so it answers even when the network is down. Name a host "
           "outside the cluster, or remove the line.");
    }
  }

  void check_replication() {
    if (settings_.synchronous.mode != SynchronousMode::unmanaged) {
      if (settings_.hosts_database() && !is_set("application.name")) {
        error("synchronous.mode", "needs application.name, which must differ from node to node.");
      }
      for (const char* name : {"reconfigure.num.sync", "reconfigure.sync.primary"}) {
        if (is_set(name)) {
          warn(name, "does nothing unless synchronous.mode is unmanaged. Remove it.");
        }
      }
    }
    if (is_set("reconfigure.num.sync.max") && !settings_.synchronous.reconfigure_num_sync) {
      warn("reconfigure.num.sync.max", "does nothing while reconfigure.num.sync is false. Set that too.");
    }
  }

  bool is_this_node(const std::string& host) const {
    return host == settings_.node.name || host == settings_.node.bind.host;
  }

  void check_virtual_ip() {
    const VirtualIpSettings& vip = settings_.virtual_ip;
    if (vip.address.empty()) {
      return;
    }
    if (!settings_.node.is_witness) {
      require("virtual.ip", {"virtual.ip.interface", "virtual.ip.prefix"});
    }
    if (constexpr int ipv4_bits = 32; is_ipv4_address(vip.address) && vip.prefix > ipv4_bits) {
      error("virtual.ip.prefix", "is too long for an IPv4 address. Use 1 to 32.");
    }
    const bool is_peer = std::ranges::count(settings_.peers, vip.address, &Endpoint::host) > 0;
    if (is_this_node(vip.address) || is_peer) {
      error("virtual.ip", "is a node's own address, which a failover would take away from it. Use a free address.");
    }
    if (vip.address == settings_.failover.ping_server) {
      error("ping.server.ip", "is the virtual IP, which is silent before every promotion. Name another host.");
    }
  }

  void check_http() {
    if (is_set("http.cert.file")) {
      require("http.cert.file", {"http.key.file", "http.address"});
    } else if (is_set("http.key.file")) {
      require("http.key.file", {"http.cert.file"});
    }
  }

  void check_pgbouncer() {
    const PgbouncerSettings& pgbouncer = settings_.pgbouncer;
    if (!pgbouncer.consoles.empty()) {
      require("pgbouncer.consoles", {"db.user"});
    }
    const auto is_here = [&](const std::string& console) {
      return settings_.is_this_host(parse_endpoint(console).host);
    };
    if (!pgbouncer.include_file.empty() && std::ranges::none_of(pgbouncer.consoles, is_here)) {
      error("pgbouncer.include.file",
            "needs a pooler on this host. Add its console to pgbouncer.consoles, such as 127.0.0.1:6432.");
    }
    if (!pgbouncer.consoles.empty() && pgbouncer.pause_timeout >= settings_.timing.switchover_timeout) {
      error(is_set("pgbouncer.pause.timeout") ? "pgbouncer.pause.timeout" : "switchover.timeout",
            "leaves the primary no time to stop. Make pgbouncer.pause.timeout shorter than switchover.timeout.");
    }
  }

  void check_notifications() {
    if (!is_set("user.email") && !is_set("webhook.url") && !is_set("script.notification")) {
      diagnostics_.warn({settings_.files.properties},
                        "no notification target is set, so only the log tells of a failover. Set user.email, "
                        "webhook.url or script.notification.");
    }
    if (is_set("smtp.user")) {
      require("smtp.user", {"smtp.password.encrypted"});
    }
    const WebhookSettings& webhooks = settings_.notification.webhooks;
    if (webhooks.formats.size() > 1 && webhooks.formats.size() != webhooks.urls.size()) {
      error("webhook.format", fmt::format("has {} words, and webhook.url has {}. Give one format for all the URLs, or "
                                          "one for each.",
                                          webhooks.formats.size(), webhooks.urls.size()));
    }
    if (std::ranges::count(webhooks.formats, WebhookFormat::pagerduty) > 0) {
      require("webhook.format", {"webhook.routing.key"});
    }
    if (is_set("webhook.secret.file") && is_set("webhook.secret.encrypted")) {
      error("webhook.secret.file", "and webhook.secret.encrypted are both set. Remove one of the two.");
    }
  }

  const Settings& settings_;
  const Assignments& assignments_;
  Diagnostics& diagnostics_;
};

}  // namespace

bool names_folder_of_efm(std::string_view text) {
  constexpr std::string_view prefix = "efm-";
  return std::ranges::any_of(split_at('/', text), [&](std::string_view part) {
    return part.starts_with(prefix) && contains(part, ".") &&
           part.find_first_not_of("0123456789.", prefix.size()) == std::string_view::npos;
  });
}

void check_rules(const Settings& settings, const Assignments& assignments, Diagnostics& diagnostics) {
  Rules{settings, assignments, diagnostics}.check();
}

}  // namespace efm::config
