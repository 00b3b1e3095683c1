#include "unit/postgres/node.h"

#include <fmt/core.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <csignal>

#include "host/files/files.h"
#include "host/random.h"

namespace efm::postgres::testing {
namespace {

const fs::path postgres_bin = "/usr/lib/postgresql/15/bin";
constexpr std::uint16_t test_port = 15439;

// The grants of docs/postgresql.md, and no others.
constexpr const char* seed_statements = R"(
CREATE ROLE efm LOGIN REPLICATION PASSWORD 'it''s secret'
GRANT pg_read_all_settings, pg_read_all_stats, pg_checkpoint TO efm
GRANT EXECUTE ON FUNCTION pg_ls_dir(text, boolean, boolean), pg_stat_file(text, boolean) TO efm
GRANT EXECUTE ON FUNCTION pg_read_binary_file(text), pg_read_binary_file(text, bigint, bigint, boolean) TO efm
CREATE ROLE replicator LOGIN REPLICATION PASSWORD 'other'
CREATE TABLE t (n int)
UPDATE pg_database SET datistemplate = false
DROP DATABASE template0
DROP DATABASE template1
)";

constexpr const char* seed_hba = R"(
local all postgres trust
host all,replication efm,replicator 127.0.0.0/8 scram-sha-256
)";

const host::Account& postgres_account() {
  static const host::Account account = host::find_account("postgres").value_or(host::current_account());
  return account;
}

void require_success(const host::ProcessResult& result) {
  if (!result.succeeded()) {
    throw std::runtime_error(result.describe());
  }
}

// pg_rewind and pg_basebackup flush every file, which takes seconds on a disk.
fs::path scratch_area() {
  constexpr std::uint64_t needed_bytes = std::uint64_t{1} << 30;
  struct statvfs memory {};
  const bool will_do = ::statvfs("/dev/shm", &memory) == 0 && (memory.f_flag & ST_NOEXEC) == 0 &&
                       memory.f_bavail * memory.f_bsize >= needed_bytes;
  return will_do ? "/dev/shm" : "/tmp";
}

fs::path make_test_folder() {
  fs::path folder = scratch_area() / fmt::format("efm-postgres-test-{:x}", host::random_u64());
  host::make_directories(folder, {.mode = 0755, .owner = postgres_account()});
  return folder;
}

class Seed {
 public:
  Seed() : folder_(make_test_folder()) {
    require_success(run_as_postgres({"initdb", "--no-sync", "--data-checksums", "--wal-segsize=1", "--locale=C",
                                     "--username=postgres", "-D", data()}));
    require_success(host::run({.arguments = {postgres_bin / "postgres", "--single", "-F", "--exit_on_error=on",
                                             "--min_wal_size=2MB", "-D", data(), "postgres"},
                               .input = seed_statements,
                               .account = postgres_account()},
                              host::Deadline(patience)));
    DataDirectory(data(), postgres_account()).write("pg_hba.conf", seed_hba);
  }
  ~Seed() { fs::remove_all(folder_); }

  fs::path data() const { return folder_ / "data"; }

 private:
  fs::path folder_;
};

config::Settings settings_for(const fs::path& folder, const std::string& address) {
  config::Settings settings;
  settings.cluster = "test";
  settings.node.name = address;
  settings.node.bind.host = address;
  settings.database = {.user = "efm",
                       .name = "postgres",
                       .port = test_port,
                       .passfile = folder / "passfile",
                       .data_dir = folder / "data",
                       .application_name = folder.filename()};
  settings.timing.local_timeout = patience;
  settings.directories.state = folder / "state";
  settings.directories.log = folder;
  return settings;
}

}  // namespace

bool eventually(const std::function<bool()>& condition) {
  return host::wait_until(host::Deadline(patience), Duration{10}, condition);
}

host::ProcessResult run_as_postgres(std::vector<std::string> arguments) {
  arguments.front() = postgres_bin / arguments.front();
  return host::run({.arguments = std::move(arguments), .account = postgres_account()}, host::Deadline(patience));
}

Node::Node(const fs::path& folder, const std::string& address)
    : settings(settings_for(folder, address)), server(settings), folder_(folder) {
  static const Seed seed;
  host::make_directories(folder, {.mode = 0755, .owner = postgres_account()});
  require_success(run_as_postgres({"/bin/cp", "-a", seed.data(), folder}));
  host::write_file_durably(settings.database.passfile, "*:*:*:efm:it's secret\n", {.owner = postgres_account()});
  data().write("postgresql.conf", fmt::format("listen_addresses = '{}'\nport = {}\nunix_socket_directories = '{}'\n"
                                              "fsync = off\nshared_buffers = 8MB\nwal_keep_size = 64MB\n"
                                              "autovacuum = off\ndynamic_shared_memory_type = mmap\n",
                                              address, test_port, folder.string()));
}

Node::~Node() {
  family().end();
}

DataDirectory Node::data() const {
  return {settings.database.data_dir, postgres_account()};
}

Family Node::family() const {
  return {.folders = {identify_folder(settings.database.data_dir).value_or(FolderId{})}, .owner = postgres_account()};
}

Process Node::postmaster() const {
  return Process::read(data().pid_file().value_or(PidFile{}).pid).value_or(Process{});
}

Process Node::child(std::string_view kind) const {
  for (const Process& process : family().members()) {
    if (process.is_kind(kind)) {
      return process;
    }
  }
  throw std::runtime_error(fmt::format("{} has no {}", name(), kind));
}

void Node::configure(const std::string& line) const {
  data().write("postgresql.conf", data().read("postgresql.conf").value_or("") + line + "\n");
}

void Node::write_script(const fs::path& path, const std::string& body) const {
  host::write_file_durably(path, fmt::format("#!/bin/sh\n{}\n", body), {.mode = 0755, .owner = data().owner()});
}

void Node::make_standby_of(const Node& upstream, const std::string& more_conninfo) const {
  data().make_standby();
  data().set_parameters(
      {{"primary_conninfo", fmt::format("host={} port={} user=replicator password=other application_name={} {}",
                                        upstream.name(), test_port, folder_.filename().string(), more_conninfo)}});
}

host::ProcessResult Node::pg_ctl(std::vector<std::string> arguments) const {
  const fs::path& config_dir = settings.database.config_dir;
  arguments.insert(arguments.begin(),
                   {"pg_ctl", "-D", config_dir.empty() ? data().path() : config_dir, "-l", folder_ / "server.log"});
  return run_as_postgres(std::move(arguments));
}

void Node::start() const {
  require_success(pg_ctl({"start"}));
}

void Node::signal_all(int number) const {
  // Frozen first, so that none reacts to the fate of another.
  for (const int each : {SIGSTOP, number}) {
    for (const Process& process : family().members()) {
      process.signal(each);
    }
  }
}

Connection Node::connect_as_superuser() const {
  return {Conninfo::parse(fmt::format("host={} port={} user=postgres", folder_.string(), test_port)),
          host::Deadline(patience)};
}

std::string Node::sql(const std::string& statements) const {
  const Rows rows = connect_as_superuser().query_all(statements, host::Deadline(patience)).back();
  return rows.empty() ? "" : rows.front().front();
}

void Node::insert(int rows) const {
  sql(fmt::format("INSERT INTO t SELECT generate_series(1, {})", rows));
}

int Node::count() const {
  return std::stoi(sql("SELECT count(*) FROM t"));
}

std::string Node::must(const core::Task& task) {
  const core::TaskResult result = perform(task);
  if (result.outcome != Outcome::done) {
    throw std::runtime_error(fmt::format("task {} failed on {}: {}", task.index(), name(), result.detail));
  }
  return result.detail;
}

bool Node::becomes(ServerState state) {
  return eventually([&] { return look().state == state; });
}

WithPostgres::WithPostgres() : root_(make_test_folder()) {}

WithPostgres::~WithPostgres() {
  for (const Node& node : nodes_) {
    if (HasFailure()) {
      fmt::print("The log of {}:\n{}", node.name(),
                 host::read_file_if_exists(node.folder() / "server.log").value_or(""));
    }
  }
  nodes_.clear();
  fs::remove_all(root_);
}

Node& WithPostgres::add_node() {
  // The process id keeps test programs that run at the same time apart.
  const std::size_t number = nodes_.size() + 1;
  return nodes_.emplace_back(root_ / fmt::format("db{}", number),
                             fmt::format("127.{}.{}.{}", 1 + ::getpid() / 256 % 250, ::getpid() % 256, number));
}

Node& WithPostgres::add_primary() {
  Node& node = add_node();
  node.start();
  return node;
}

Node& WithPostgres::add_standby(Node& upstream, const std::string& more_conninfo) {
  Node& node = add_node();
  node.make_standby_of(upstream, more_conninfo);
  node.start();
  EXPECT_TRUE(eventually([&] { return node.look().streaming; }));
  await_replay(node, upstream);
  return node;
}

void WithPostgres::await_replay(Node& standby, Node& upstream) {
  const Lsn end = upstream.look().wal.replayed;
  EXPECT_TRUE(eventually([&] { return standby.look().wal.replayed >= end; }));
}

}  // namespace efm::postgres::testing
