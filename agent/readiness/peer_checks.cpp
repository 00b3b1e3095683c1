#include "readiness/peer_checks.h"

#include <fmt/core.h>

#include "host/net/tcp_probe.h"
#include "postgres/client/source.h"
#include "postgres/rejoin/rejoin.h"

namespace efm::readiness {
namespace {

// A server that is full, or on its way up or down, is set up no worse for that.
bool is_passing(const postgres::DatabaseError& error) {
  return error.failure == postgres::Failure::transitional || error.sqlstate == postgres::sqlstate::too_many_connections;
}

// Class 28 is the server's refusal of the credentials, and the client's own errors have no code.
std::string cure_for_login(const postgres::DatabaseError& error, const NodeName& client, const NodeName& server) {
  if (error.sqlstate.empty() || error.sqlstate.starts_with("28")) {
    return fmt::format("Check pg_hba.conf on {}, and db.user and its password on {}.", server, client);
  }
  return fmt::format("Correct what that error names on {}.", server);
}

// A postgres::Source would fall back on db.user, which the server's receiver does not.
void stream_from(const Subject& subject, const NodeName& node) {
  // A new one, because an Instance remembers the upstream that it has once read.
  const auto instance = std::make_shared<postgres::Instance>(*subject.settings);
  instance->remember({.upstream_settings = subject.checklist.upstream});
  const postgres::Context context{instance, subject.stop};
  const postgres::Upstream upstream = postgres::choose_upstream(context, node, subject.checklist.borrowed, false);
  const postgres::Conninfo conninfo = postgres::for_replication(context, postgres::Conninfo::parse(upstream.conninfo));
  const auto identify = [&](const postgres::Conninfo& way) {
    context.login().open(way, subject.deadline()).query("IDENTIFY_SYSTEM", {}, subject.deadline());
  };
  if (conninfo.get("gssencmode") == "require") {
    return identify(conninfo);
  }
  // Looking for a Kerberos ticket is slow and can block, so it is done only if there is no way in without one.
  postgres::Conninfo plain = conninfo;
  plain.set("gssencmode", "disable");
  try {
    identify(plain);
  } catch (const postgres::DatabaseError& error) {
    if (error.failure != postgres::Failure::refused) {
      throw;
    }
    identify(conninfo);
  }
}

}  // namespace

Concerns check_address(const Subject& subject, const NodeName& node) {
  const std::uint16_t port = subject.settings->database.port;
  const host::TcpProbeResult result = host::probe_tcp(node, port, subject.deadline());
  if (result.door == host::Door::open) {
    return {};
  }
  core::Concern concern{.check = check::address,
                        .node = node,
                        .cause = fmt::format("{} cannot reach the database on {} at port {}: {}", subject.self(), node,
                                             port, quote(result.detail)),
                        .cure = "Check listen_addresses and port there, and the firewalls.",
                        .spoils_promotion = true};
  if (result.door == host::Door::untried) {
    concern.cure = fmt::format("Make that name resolve on {}.", subject.self());
  } else if (result.door == host::Door::unreachable &&
             host::probe_tcp(node, subject.checklist.servers.at(node).agent_port, subject.deadline()).door ==
                 host::Door::unreachable) {
    concern.cure = "Its agent's port is out of reach at that address too, so repair that network.";
    concern.is_cut_off = true;
  }
  return {concern};
}

void check_login(const Subject& subject, postgres::Login& login, const NodeName& node, Concerns& concerns) {
  try {
    login.connect(node, subject.deadline());
  } catch (const postgres::DatabaseError& error) {
    if (!is_passing(error)) {
      concerns.push_back({.check = check::login,
                          .node = node,
                          .cause = fmt::format("The agent on {} cannot log in to the database on {}: {}",
                                               subject.self(), node, quote(error.what())),
                          .cure = cure_for_login(error, subject.self(), node),
                          .spoils_promotion = true});
    }
  }
}

void check_own_login(const Subject& subject, const postgres::Context& context, Concerns& concerns) {
  try {
    context.query("SELECT 1");
  } catch (const postgres::DatabaseError& error) {
    if (error.failure == postgres::Failure::refused && !is_passing(error)) {
      concerns.push_back({.check = check::login,
                          .node = subject.self(),
                          .cause = fmt::format("The agent on {} cannot log in to its own database anew: {}",
                                               subject.self(), quote(error.what())),
                          .cure = cure_for_login(error, subject.self(), subject.self()),
                          .spoils_promotion = true,
                          .spoils_return = true});
    }
  }
}

void check_streaming(const Subject& subject, const NodeName& node, Concerns& concerns) {
  try {
    stream_from(subject, node);
  } catch (const postgres::DatabaseError& error) {
    if (is_passing(error)) {
      return;
    }
    // A standby that cannot reach the present primary is itself the one that would lack commits.
    const bool is_primary = node == subject.checklist.primary;
    concerns.push_back(
        {.check = is_primary ? check::upstream : check::streaming,
         .node = is_primary ? subject.self() : node,
         .cause = fmt::format("{} could not stream from {}: {}", subject.self(), node, quote(error.what())),
         .cure = fmt::format("Check the replication rules in pg_hba.conf on {}, and primary_conninfo and its password "
                             "on {}.",
                             node, subject.self()),
         .spoils_promotion = true});
  }
}

}  // namespace efm::readiness
