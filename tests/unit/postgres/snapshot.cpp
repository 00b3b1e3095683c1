#include "unit/postgres/snapshot.h"

#include <fmt/core.h>

#include <csignal>

namespace efm::postgres::testing {

void crash_server(Node& node) {
  node.family().suspend();
  node.signal_all(SIGKILL);
  EXPECT_TRUE(eventually([&] { return node.family().members().empty(); }));
  // Until the postmaster is reaped, PostgreSQL would take its locks for those of a running server.
  node.data().remove("postmaster.pid");
  fs::remove(node.folder() / fmt::format(".s.PGSQL.{}.lock", node.settings.database.port));
}

void take_snapshot(const Node& node) {
  node.family().suspend();
  EXPECT_TRUE(run_as_postgres({"/bin/cp", "-a", node.data().path(), node.folder() / "snapshot"}).succeeded());
  fs::remove(node.folder() / "snapshot/postmaster.pid");
  node.family().wake();
}

void restore_snapshot(const Node& node) {
  fs::rename(node.data().path(), node.folder() / "replaced");
  fs::rename(node.folder() / "snapshot", node.data().path());
}

}  // namespace efm::postgres::testing
