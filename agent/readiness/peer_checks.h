// Another node's server, tried from here in the ways in which a failover would use it.
#pragma once

#include "postgres/client/login.h"
#include "postgres/context.h"
#include "readiness/subject.h"

namespace efm::readiness {

// Whether anything listens at the node's advertised address. It costs the server next to nothing.
Concerns check_address(const Subject& subject, const NodeName& node);

// As db.user, which is how the agents tell a dead primary from a live one.
void check_login(const Subject& subject, postgres::Login& login, const NodeName& node, Concerns& concerns);

// With the very connection string that this node's server would get.
void check_streaming(const Subject& subject, const NodeName& node, Concerns& concerns);

// The session that the agent holds says nothing of the next one that it will need.
void check_own_login(const Subject& subject, const postgres::Context& context, Concerns& concerns);

}  // namespace efm::readiness
