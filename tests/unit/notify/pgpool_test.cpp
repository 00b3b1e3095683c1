#include "notify/pgpool.h"

#include <list>

#include "support/sandbox.h"

namespace efm::notify {
namespace {

using namespace sandbox;

// A primary on 127.0.0.1 and standbys on 127.0.0.2 and 127.0.0.3. Each has a folder named for the last number.
constexpr std::string_view database_setup = R"sh(set -e
initdb --no-sync --auth=trust 1 >/dev/null
for node in 2 3; do
    cp -a 1 $node
    echo "primary_conninfo = 'host=127.0.0.1'" >>$node/postgresql.conf
    touch $node/standby.signal
done)sh";

constexpr std::string_view pgpool_configuration = R"(
backend_clustering_mode = 'streaming_replication'
listen_addresses = '127.0.0.1'
pcp_listen_addresses = '127.0.0.1'
socket_dir = '{0}'
pcp_socket_dir = '{0}'
logdir = '{0}'
pid_file_name = '{0}/pgpool.pid'
pool_passwd = ''
num_init_children = 4
sr_check_user = 'postgres'
search_primary_node_timeout = 1
backend_hostname0 = 'localhost'
backend_port0 = 5432
backend_weight0 = 1
backend_hostname1 = '127.0.0.2'
backend_port1 = 5432
backend_weight1 = 1
backend_hostname2 = '127.0.0.3'
backend_port2 = 5432
backend_weight2 = 1
)";

class RealPgpool : public testing::Test {
 protected:
  void SetUp() override {
    host::write_file_durably(folder / "pgpool.conf", fmt::format(pgpool_configuration, folder.path().string()));
    host::write_file_durably(folder / "pcp.conf", "efm:" + output_of("/usr/sbin/pg_md5 secret"));
    host::write_file_durably(folder / "pcppass", "*:*:efm:secret\n");
    folder.give_to(postgres);
    output_of(as_postgres(std::string(database_setup)));
    for (const int node : {1, 2, 3}) {
      serve(fmt::format("postgres -D {0} -h 127.0.0.{0} -k '' -c fsync=off -c shared_buffers=1MB", node));
      ASSERT_TRUE(eventually([&] { return query(fmt::format("-h 127.0.0.{}", node), "select 1") == "1\n"; }));
    }
    serve("/usr/sbin/pgpool -n -f $PWD/pgpool.conf -F $PWD/pcp.conf");
    settings.database.port = 5432;
    settings.pgpool = {true, "efm", "127.0.0.1", 9898, folder / "pcppass", "/usr/sbin"};
    ASSERT_TRUE(shows("up primary,up standby,up standby,")) << folder.read("log");
  }

  // These signals make both programs give their shared memory back.
  void TearDown() override {
    host::run(as_postgres("kill -QUIT $(cat pids)"), patience());
    for (const host::Worker& server : servers) {
      EXPECT_TRUE(server.wait_until_idle(patience()));
    }
  }

  host::Command as_postgres(const std::string& script) const {
    const char* major = std::getenv("EFM_POSTGRES_MAJOR");
    return {.arguments = {"sh", "-c", script},
            .environment = {{"PATH", fmt::format("/usr/lib/postgresql/{}/bin:/usr/bin:/bin", major ? major : "15")}},
            .account = postgres,
            .working_directory = folder.path(),
            .dies_with_agent = true};
  }

  void serve(const std::string& program) {
    servers.emplace_back("server").submit([this, program](const std::stop_token& stop) {
      host::run(as_postgres(fmt::format("echo $$ >>pids; exec {} >>log 2>&1", program)), host::Deadline(10min, stop));
    });
  }

  std::string query(const std::string& server, const std::string& sql) const {
    return host::run(as_postgres(fmt::format("psql -XAt {} -c '{}'", server, sql)), patience().within(10s)).output;
  }

  // What a client of Pgpool sees: each backend's status and role.
  testing::AssertionResult shows(const std::string& expected) const {
    std::string seen;
    const bool is_shown = host::wait_until(patience(), 100ms, [&] {
      const std::string script =
          R"(psql -XAt -h 127.0.0.1 -p 9999 -c 'show pool_nodes' | awk -F'|' '{printf "%s %s,", $4, $7}')";
      seen = host::run(as_postgres(script), patience().within(10s)).output;
      return seen == expected;
    });
    return testing::AssertionResult(is_shown) << "Pgpool shows " << seen;
  }

  // As an agent does, it tries again while Pgpool is busy. Returns what was changed.
  std::vector<std::string> reconcile(const core::Routing& routing) const {
    Pgpool pgpool(settings.pgpool, settings.database.port, patience());
    EXPECT_TRUE(eventually([&] { return failure_of([&] { pgpool.reconcile(routing); }) == "no failure"; }));
    return pgpool.changes();
  }

  testing::AssertionResult fails_with(const core::Routing& routing, std::string_view cause) const {
    std::string failure;
    const bool is_named = eventually([&] {
      failure = failure_of([&] { Pgpool(settings.pgpool, settings.database.port, patience()).reconcile(routing); });
      return failure.find(cause) != std::string::npos;
    });
    return testing::AssertionResult(is_named) << failure;
  }

  Network network;
  Folder folder;
  host::Account postgres = account_named("postgres");
  config::Settings settings;
  std::list<host::Worker> servers;
};

TEST_F(RealPgpool, FollowsTheClusterThroughAFailover) {
  // Pgpool knows the first node by its name.
  const NodeName first = "127.0.0.1";
  const NodeName second = "127.0.0.2";
  const NodeName third = "127.0.0.3";
  reconcile({.primary = first, .detach = {third}});
  EXPECT_TRUE(shows("up primary,up standby,down standby,"));
  EXPECT_THAT(reconcile({.primary = first, .attach = first, .detach = {third}}), testing::IsEmpty());
  reconcile({.primary = first, .attach = third});
  EXPECT_TRUE(shows("up primary,up standby,up standby,"));

  // Pgpool gives up its search for a primary before there is one.
  reconcile({.primary = first, .detach = {first, second}});
  EXPECT_TRUE(shows("down standby,down standby,up standby,"));
  EXPECT_TRUE(fails_with({.primary = first, .attach = second}, "the primary 127.0.0.1 is not"));
  EXPECT_EQ(query("-h 127.0.0.3", "select pg_promote()"), "t\n");
  reconcile({.primary = third, .attach = third});
  reconcile({.primary = third, .attach = second});
  EXPECT_TRUE(shows("down standby,up standby,up primary,"));
  EXPECT_EQ(query("-h 127.0.0.1 -p 9999", "create table orders ()"), "CREATE TABLE\n");

  EXPECT_TRUE(fails_with({.primary = third, .attach = "127.0.0.9"}, "no backend at 127.0.0.9"));
  host::write_file_durably(folder / "pcppass", "*:*:efm:wrong\n");
  EXPECT_TRUE(fails_with({.primary = third, .attach = third}, "authentication failed"));
}

}  // namespace
}  // namespace efm::notify
