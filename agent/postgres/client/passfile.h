// The one copy of db.user's password that a standby streams with: a file in state.dir, which primary_conninfo names.
// Another role's password, and a passfile of the DBA's, are never touched.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

fs::path agents_passfile(const config::Settings& settings);

// Also if the path is that of another node, from which `conninfo` was borrowed.
bool names_agents_passfile(const Conninfo& conninfo);

// `conninfo` with the passfile in place of a password of db.user's, and that file made current. The old password stays
// for as long as the server that `conninfo` names takes it and refuses the new.
Conninfo renew_password(const Context& context, Conninfo conninfo);

// The same, but it takes a passfile that is in use for current, and so costs a change of primary no time.
Conninfo with_agents_passfile(const Context& context, Conninfo conninfo);

// Why a standby would not get in with `conninfo`.
std::optional<DatabaseError> try_replication_login(const Context& context, Conninfo conninfo);

}  // namespace efm::postgres
