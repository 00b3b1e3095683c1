#include <nlohmann/json.hpp>

#include "efmctl/output/history_text.h"
#include "efmctl/output/overview.h"
#include "efmctl/output/status_json.h"
#include "efmctl/output/status_text.h"
#include "fixtures.h"

namespace efm::ctl {
namespace {

using nlohmann::json;

class Rendering : public ::testing::Test {
 protected:
  core::Database& database(const NodeName& node) { return snapshot.nodes.at(node).report.database; }
  core::Record& record() { return snapshot.record.value(); }
  std::string text() const { return cluster_status_text("sales", snapshot); }
  json status() const { return json::parse(cluster_json(snapshot)); }

  core::Snapshot snapshot = healthy_cluster();
};

TEST_F(Rendering, TheTextHasEfmsLayoutAndThenTheVerdict) {
  EXPECT_EQ(text(),
            "Cluster Status: sales\n\n"
            "\tAgent Type  Address              DB       VIP\n"
            "\t----------------------------------------------------------------\n"
            "\tPrimary     192.0.2.11           UP       192.0.2.50*\n"
            "\tStandby     192.0.2.12           UP       192.0.2.50\n"
            "\tWitness     192.0.2.13           N/A      192.0.2.50\n\n"
            "Allowed node host list:\n\t192.0.2.11 192.0.2.12 192.0.2.13\n\n"
            "Membership coordinator: 192.0.2.13\n\n"
            "Standby priority host list:\n\t192.0.2.12\n\n"
            "Promote Status:\n\n"
            "\tDB Type     Address              WAL Received LSN   WAL Replayed LSN   Info\n"
            "\t---------------------------------------------------------------------------\n"
            "\tPrimary     192.0.2.11                              0/9A001F8\n"
            "\tStandby     192.0.2.12           0/9A001F8          0/9A001F8\n\n"
            "\tStandby database(s) in sync with primary. It is safe to promote.\n\n"
            "Failover Readiness:\n\n\tA failover would succeed now, most likely to 192.0.2.12.\n");
}

TEST_F(Rendering, TheJsonHasEfmsKeysAndTypes) {
  EXPECT_EQ(status(), json::parse(R"({
    "nodes": {
      "192.0.2.11": {"type": "Primary", "db": "UP", "vip": "192.0.2.50", "vip_active": true,
                     "lsn": "0/9A001F8", "lsnReceive": "", "lsnInfo": "",
                     "agent": "UP", "xlog": "0/9A001F8", "xlogReceive": "", "xloginfo": ""},
      "192.0.2.12": {"type": "Standby", "db": "UP", "vip": "192.0.2.50", "vip_active": false,
                     "lsn": "0/9A001F8", "lsnReceive": "0/9A001F8", "lsnInfo": "",
                     "agent": "UP", "xlog": "0/9A001F8", "xlogReceive": "0/9A001F8", "xloginfo": ""},
      "192.0.2.13": {"type": "Witness", "db": "N/A", "vip": "192.0.2.50", "vip_active": false, "agent": "UP"}},
    "allowednodes": ["192.0.2.11", "192.0.2.12", "192.0.2.13"], "membershipcoordinator": "192.0.2.13",
    "failoverpriority": ["192.0.2.12"], "minimumstandbys": 0, "missingnodes": [], "messages": [],
    "failoverready": true})"));
  EXPECT_EQ(json::parse(node_json(snapshot)), json::parse(R"(
    {"type": "Standby", "address": "192.0.2.12", "db": "UP", "vip": "192.0.2.50", "vip_active": "false"})"));
  EXPECT_EQ(json::parse(replication_json(snapshot))["nodes"][standby], json::parse(R"(
    {"type": "Standby", "db": "UP", "vip": "192.0.2.50", "vip_active": false, "upstream": "192.0.2.11",
     "application_name": "db2", "sync_state": "sync", "status": "streaming", "lsn_receive": "0/9A001F8",
     "lsn": "0/9A001F8", "replay_lag": "12ms"})"));
}

TEST_F(Rendering, ObstaclesAndWarningsAreSaidInBothForms) {
  snapshot.failover_ready = false;
  snapshot.obstacles = {"The cluster is paused."};
  snapshot.warnings = {"Replay is paused."};
  EXPECT_THAT(text(), HasSubstr("\tA failover would not succeed now.\n\tThe cluster is paused.\n\n"
                                "Messages:\n\tReplay is paused.\n"));
  EXPECT_EQ(status()["messages"],
            json({"A failover would not succeed now.", "The cluster is paused.", "Replay is paused."}));
  EXPECT_EQ(status()["failoverready"], false);
}

TEST_F(Rendering, TheCertificatesEndIsShownForEachAgentThatReportsOne) {
  snapshot.nodes.at(witness).report.certificate_expiry = WallTime{std::chrono::days{1}};
  EXPECT_THAT(text(),
              AllOf(HasSubstr("Certificates:\n"), HasSubstr("-\n\t192.0.2.13           1970-01-02T00:00:00.000Z\n")));
  EXPECT_EQ(status()["nodes"][witness]["certificateexpiry"], "1970-01-02T00:00:00.000Z");
  EXPECT_FALSE(status()["nodes"][primary].contains("certificateexpiry"));
}

TEST_F(Rendering, AVanishedAgentIsDownThoughItsDatabaseAnswers) {
  core::NodeStatus& gone = snapshot.nodes.at(primary);
  gone.heard = false;
  gone.last_heard = std::chrono::seconds{48};
  gone.probe = core::ProbeAnswer::writable;
  EXPECT_THAT(text(), AllOf(HasSubstr("\tDOWN        192.0.2.11           UP       192.0.2.50\n"),
                            HasSubstr("UNKNOWN            Its agent was last heard 48s ago.\n")));
  EXPECT_EQ(status()["missingnodes"], json({primary}));
  EXPECT_THAT(cluster_problems(snapshot),
              ElementsAre("The agent on 192.0.2.11 cannot be heard.", "No primary database was found."));
}

TEST_F(Rendering, AnAgentThatWasStoppedIsLeftOut) {
  snapshot.nodes.at(witness).heard = false;
  record().members.at(witness).presence = core::Presence::departed;
  EXPECT_FALSE(status()["nodes"].contains(witness));
  EXPECT_THAT(cluster_problems(snapshot), IsEmpty());
  EXPECT_THAT(text(), HasSubstr("The agent on 192.0.2.13 was stopped."));
}

TEST_F(Rendering, AnIdleNodeGetsItsOwnTableAndAServersTextStaysText) {
  snapshot.nodes.at(standby).report.role = core::Role::idle;
  database(standby).state = core::ServerState::crashed;
  database(standby).error = "bad\n\tPrimary \x1b[2J\xff";
  record().primary.priority.clear();
  EXPECT_THAT(text(), AllOf(HasSubstr("\tIdle        192.0.2.12           DOWN"), HasSubstr("\t(List is empty.)\n"),
                            HasSubstr("\tNo standby databases were found.\n\nIdle Node Status ("),
                            HasSubstr("bad\\n\\tPrimary \\x1"), Not(HasSubstr("\x1b"))));
  EXPECT_EQ(status()["nodes"][standby]["lsnInfo"], "bad\n\tPrimary \x1b[2J\ufffd");
  EXPECT_THAT(node_problems(snapshot, standby), Not(IsEmpty()));
}

TEST_F(Rendering, OnlyAStandbyThatStaysBehindIsOutOfSync) {
  database(standby).wal.replayed = Lsn{0x9A00200};
  EXPECT_THAT(cluster_problems(snapshot), IsEmpty());
  database(standby).wal.replayed = Lsn{1};
  snapshot.nodes[standby].report.readiness = core::Shared{core::Readiness{}};
  EXPECT_THAT(cluster_problems(snapshot), IsEmpty());
  snapshot.nodes[standby].report.readiness = core::Shared{core::Readiness{.concerns = {{.check = "replay"}}}};
  EXPECT_THAT(cluster_problems(snapshot), ElementsAre(HasSubstr("not in sync")));
  EXPECT_THAT(replication_problems(snapshot), IsEmpty());
  database(standby).delayed = true;
  EXPECT_THAT(cluster_problems(snapshot), IsEmpty());
}

TEST_F(Rendering, ReplicationStatusNamesAStandbyThatDoesNotStream) {
  EXPECT_THAT(
      replication_status_text("sales", snapshot),
      AllOf(HasSubstr("192.0.2.11  db2               sync        streaming"), HasSubstr("Messages:\n\t[none]")));
  database(standby).streaming = false;
  EXPECT_THAT(replication_problems(snapshot), ElementsAre("The standby on 192.0.2.12 is not streaming."));
}

TEST_F(Rendering, ALongAddressWidensItsColumn) {
  snapshot.nodes["a-long-host-name.example.com"] = snapshot.nodes.at(witness);
  EXPECT_THAT(text(), AllOf(HasSubstr("\tWitness     a-long-host-name.example.com  N/A"),
                            HasSubstr("\tPrimary     192.0.2.11                    UP")));
}

TEST_F(Rendering, AClusterWithoutADatabaseLacksNothing) {
  snapshot.nodes.erase(primary);
  snapshot.nodes.erase(standby);
  EXPECT_THAT(cluster_problems(snapshot), IsEmpty());
  snapshot.record.reset();
  EXPECT_THAT(cluster_problems(snapshot), ElementsAre("This agent has not joined a cluster yet."));
  EXPECT_EQ(status()["allowednodes"], json::array());
}

TEST_F(Rendering, TheHistoryHasStepsTimesAndReasons) {
  EXPECT_EQ(history_text(snapshot), "No failover or switchover is on record.\n");
  core::Operation done = begun_switchover();
  done.steps.push_back({"succeeded", done.steps[0].at + Duration{1250}, ""});
  done.ending = core::Ending::succeeded;
  record().history = {done};
  EXPECT_EQ(history_text(snapshot),
            "2026-03-02T09:14:07.412Z switchover from 192.0.2.11 to 192.0.2.12: succeeded after 1.250s\n"
            "  Reason: It was asked for.\n"
            "  09:14:07.412Z   +0.000s  checkpointing  The primary checkpoints.\n"
            "  09:14:08.662Z   +1.250s  succeeded\n");

  record().operation = begun_switchover();
  const json operations = json::parse(operations_json(snapshot))["operations"];
  EXPECT_EQ(operations[0]["duration_ms"], 1250);
  EXPECT_EQ(operations[0]["steps"][1]["at"], "2026-03-02T09:14:08.662Z");
  EXPECT_EQ(operations[1]["outcome"], "running");
}

TEST(Progress, NeverPassesAHundredPercent) {
  EXPECT_EQ(progress_text({.bytes_done = 1U << 20U, .bytes_total = 2U << 20U}),
            "[###############               ]  50%  1 of 2 MB");
  EXPECT_THAT(progress_text({.bytes_done = 9, .bytes_total = 8}), HasSubstr("#] 100%"));
  EXPECT_EQ(progress_text({.detail = "Rewinding."}), "Rewinding.");
}

}  // namespace
}  // namespace efm::ctl
