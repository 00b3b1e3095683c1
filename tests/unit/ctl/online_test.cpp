// efmctl against a real control socket, behind which a script stands for the agent.
#include <deque>

#include "api/control_server.h"
#include "codec/codec.h"
#include "fixtures.h"
#include "support/run_loop.h"

namespace efm::ctl {
namespace {

namespace command = core::command;

class Online : public WithEfmctl {
 protected:
  Online() {
    configure("");
    write("sales.nodes", "");
    start_agent();
  }

  void configure(const std::string& lines) const {
    write("sales.properties",
          "bind.address=192.0.2.12:7800\ndb.user=efm\ndb.database=d\ndb.port=1\ndb.data.dir=/srv/data\nlock.dir=" +
              folder.path().string() + "\n" + lines);
  }

  void start_agent() {
    server.emplace(loop, api::ControlOptions{folder.path() / "sales.sock"},
                   [this](const std::string& request, api::Caller, const api::Respond& respond) {
                     const core::Command decoded = codec::decode_command(request);
                     respond(codec::encode(answer(decoded)));
                   });
  }

  codec::Response answer(const core::Command& request) {
    if (!std::holds_alternative<command::Status>(request)) {
      received.push_back(request);
      return {reply};
    }
    if (!received.empty() && !later.empty()) {
      snapshot = later.front();
      later.pop_front();
    }
    return {{.ok = true}, snapshot};
  }

  Outcome efmctl(const std::string& name, std::vector<std::string> words = {}, const std::string& input = "") {
    words.insert(words.begin(), {name, cluster});
    return test::run_beside(loop, [&] { return run(words, input); });
  }

  core::ClusterCommand last_cluster_command() const { return std::get<core::ClusterCommand>(received.back()); }

  void script_switchover(core::Ending ending) {
    core::Operation operation = begun_switchover();
    reply = {.ok = true, .text = "Begun.", .follow = operation.id};
    later.assign(3, healthy_cluster());
    later[1].record.value().operation = operation;
    operation.steps.push_back({"ended", operation.steps[0].at + Duration{300}, "The last word."});
    operation.ending = ending;
    later[2].record.value().history = {operation};
    later[2].nodes.at(primary) = later[2].nodes.at(standby);
  }

  void script_clone(core::Ending ending) {
    const core::RequestId id{6};
    reply = {.ok = true, .text = "Cloning.", .follow = id};
    later.assign(2, healthy_cluster());
    later[0].rebuild = core::Rebuild{id, core::Ending::none, "", 1, 2};
    later[1].rebuild = core::Rebuild{id, ending, "The last word."};
  }

  host::EventLoop loop;
  std::optional<api::ControlServer> server;
  core::Snapshot snapshot = healthy_cluster();
  std::deque<core::Snapshot> later;  // One for each look after a command has come.
  core::Reply reply{.ok = true, .text = "Done."};
  std::vector<core::Command> received;
};

const std::vector<std::string> status_names = {"cluster-status", "cluster-status-json", "node-status-json",
                                               "replication-status", "replication-status-json"};

TEST_F(Online, TheStatusIsPrintedWhateverTheExitCode) {
  for (const Exit expected : {Exit::success, Exit::failure}) {
    for (const std::string& name : status_names) {
      const Outcome outcome = efmctl(name);
      EXPECT_EQ(outcome.exit, expected) << name;
      EXPECT_THAT(outcome.out, HasSubstr(standby)) << name;
    }
    snapshot.nodes.at(standby).report.role = core::Role::idle;
  }
  EXPECT_EQ(efmctl("history", {"-json"}).out, "{\"operations\":[]}\n");
}

TEST_F(Online, WithoutAnAgentStandardOutputStaysEmpty) {
  server.reset();
  for (const std::string& name : status_names) {
    const Outcome outcome = efmctl(name);
    EXPECT_EQ(outcome.exit, Exit::failure);
    EXPECT_EQ(outcome.out, "");
    EXPECT_THAT(outcome.err, HasSubstr("not running"));
  }
}

TEST_F(Online, AFileThatHasGainedAnErrorStillLeadsToTheAgent) {
  configure("node.timeout=soon\n");
  EXPECT_EQ(efmctl("reload").out, "Done.\n");
  server.reset();
  EXPECT_THAT(efmctl("reload").err, HasSubstr("node.timeout: \"soon\" is not a time"));
}

TEST_F(Online, AMistypedPathLeadsToNoAgent) {
  cluster = folder.path() / "typo" / "sales.properties";
  EXPECT_THAT(efmctl("cluster-status").err, HasSubstr("cannot read " + cluster + ", which says where the agent is"));
}

TEST_F(Online, CommandsArriveWithCanonicalNames) {
  const std::vector<std::tuple<std::string, std::vector<std::string>, core::ClusterCommand>> cases = {
      {"allow-node", {"DB3"}, command::AllowNode{"db3"}},
      {"add-node", {"[2001:DB8:0::1]", "1"}, command::AllowNode{"2001:db8::1", 1}},
      {"remove-node", {"db3"}, command::DisallowNode{"db3"}},
      {"set-priority", {"db3", "0"}, command::SetPriority{"db3", 0}},
      {"pause", {}, command::Pause{true}},
      {"unpause", {}, command::Pause{false}},
      {"stop-cluster", {}, command::StopCluster{}},
      {"reset-members", {}, command::ResetMembers{}},
      {"promote", {}, command::Promote{}},
      {"promote",
       {"-switchover", "--target=A", "-sourcenode", "b", "--quiet", "-noscripts", "-dry-run", "-accept-data-loss"},
       command::Promote{true, "a", "b", true, false, true, true}},
  };
  for (const auto& [name, words, expected] : cases) {
    ASSERT_EQ(efmctl(name, words).exit, Exit::success) << name;
    EXPECT_TRUE(last_cluster_command() == expected) << name;
  }
}

TEST_F(Online, AMemberIsCalledByItsNameEvenWhileItIsSilent) {
  snapshot.record.value().members[witness].alias = "Gamma";
  snapshot.nodes.at(witness) = {};
  const std::vector<std::tuple<std::string, std::vector<std::string>, core::ClusterCommand>> cases = {
      {"confirm-down", {"Gamma"}, command::ManageNode{command::NodeVerb::confirm_down, witness}},
      {"drain", {"Gamma"}, command::ManageNode{command::NodeVerb::drain, witness}},
      {"reset-node", {"Gamma", "-yes"}, command::ResetNode{witness}},
      {"enable-node", {"Gamma"}, command::DisableNode{witness, false}},
      {"disallow-node", {"Gamma"}, command::DisallowNode{witness}},
      {"set-priority", {"Gamma", "1"}, command::SetPriority{witness, 1}},
      {"promote", {"-target", "Gamma"}, command::Promote{.target = witness}},
  };
  for (const auto& [name, words, expected] : cases) {
    ASSERT_EQ(efmctl(name, words).exit, Exit::success) << name;
    EXPECT_TRUE(last_cluster_command() == expected) << name;
  }
  snapshot.record.value().members[standby].alias = "Gamma";
  EXPECT_THAT(efmctl("confirm-down", {"Gamma"}).err, HasSubstr("several members"));
}

TEST_F(Online, ADrainWithASwitchoverDrainsOnlyOnceThePrimaryHasMoved) {
  script_switchover(core::Ending::cancelled);
  EXPECT_THAT(efmctl("drain", {primary, "-switchover"}).err, HasSubstr("was not drained"));
  EXPECT_EQ(received.size(), 1);
  received.clear();
  script_switchover(core::Ending::succeeded);
  EXPECT_EQ(efmctl("drain", {primary, "-switchover"}).exit, Exit::success);
  ASSERT_EQ(received.size(), 2);
  EXPECT_TRUE(last_cluster_command() == core::ClusterCommand(command::ManageNode{command::NodeVerb::drain, primary}));
}

TEST_F(Online, BadArgumentsNeverReachTheAgent) {
  EXPECT_THAT(efmctl("allow-node", {"db3:7800"}).err, HasSubstr("with no port"));
  EXPECT_THAT(efmctl("set-priority", {"db3", "first"}).err, HasSubstr("whole number"));
  EXPECT_THAT(efmctl("create-standby", {"-yes", "-slot", "a'b"}).err, HasSubstr("not a slot's name"));
  EXPECT_THAT(efmctl("create-standby", {"-yes", "-waldir", "wal"}).err, HasSubstr("absolute path"));
  EXPECT_EQ(efmctl("promote", {"-target", ""}).exit, Exit::bad_usage);
  EXPECT_EQ(efmctl("promote", {"-swichover"}).exit, Exit::bad_usage);
  EXPECT_EQ(efmctl("promote", {"db3"}).exit, Exit::bad_usage);
  EXPECT_EQ(efmctl("create-standby", {"-yes=false"}).exit, Exit::bad_usage);
  EXPECT_NE(efmctl("promote", {"-target", "-dry-run"}).exit, Exit::success);
  EXPECT_THAT(received, IsEmpty());
}

TEST_F(Online, ARefusalGoesToStandardError) {
  reply = {.ok = false, .text = "The cluster is paused."};
  const Outcome outcome = efmctl("promote", {"-switchover"});
  EXPECT_EQ(outcome.exit, Exit::failure);
  EXPECT_EQ(outcome.out, "");
  EXPECT_EQ(outcome.err, "The cluster is paused.\n");
}

TEST_F(Online, DestructiveCommandsAskUnlessGivenYes) {
  on_terminal = true;
  snapshot.nodes.at(witness).heard = false;
  for (const std::string name : {"reset-node", "confirm-down", "disable-node", "force-quorum"}) {
    std::vector<std::string> words(name == "force-quorum" ? 0 : 1, witness);
    received.clear();
    const Outcome declined = efmctl(name, words, "no\n");
    EXPECT_THAT(declined.out, HasSubstr(witness)) << name;
    EXPECT_NE(declined.exit, Exit::success) << name;
    EXPECT_THAT(received, IsEmpty()) << name;
    EXPECT_EQ(efmctl(name, words, "yes\n").exit, Exit::success) << name;
    words.emplace_back("-yes");
    EXPECT_EQ(efmctl(name, words).exit, Exit::success) << name;
    EXPECT_EQ(received.size(), 2) << name;
  }
}

TEST_F(Online, PromotePrintsEachStepOnce) {
  script_switchover(core::Ending::succeeded);
  const Outcome outcome = efmctl("promote", {"-switchover"});
  EXPECT_EQ(outcome.exit, Exit::success);
  EXPECT_EQ(outcome.out,
            "Begun.\n09:14:07.412Z   +0.000s  checkpointing  The primary checkpoints.\n"
            "09:14:07.712Z   +0.300s  ended          The last word.\n"
            "192.0.2.12 is the primary. The switchover took 300ms.\n192.0.2.11 streams from it as a standby.\n");
}

TEST_F(Online, ACancelledPromotionFails) {
  script_switchover(core::Ending::cancelled);
  const Outcome outcome = efmctl("promote", {"-switchover"});
  EXPECT_EQ(outcome.exit, Exit::failure);
  EXPECT_EQ(outcome.err, "The switchover was cancelled. The last word.\n");
}

TEST_F(Online, PromoteOutlastsAnAbsenceOfTheAgent) {
  script_switchover(core::Ending::succeeded);
  auto outcome = std::async(std::launch::async, [&] { return run({"promote", cluster, "-switchover"}); });
  ASSERT_TRUE(test::run_until(loop, [&] { return later.size() < 3; }));

  // This agent dies with a request in its hands.
  bool was_asked = false;
  api::Respond unanswered;
  server.emplace(loop, api::ControlOptions{folder.path() / "sales.sock"},
                 [&](const std::string&, api::Caller, api::Respond respond) {
                   unanswered = std::move(respond);
                   was_asked = true;
                 });
  ASSERT_TRUE(test::run_until(loop, [&] { return was_asked; }));
  start_agent();
  EXPECT_EQ(test::run_beside(loop, [&] { return outcome.get(); }).exit, Exit::success);
}

TEST_F(Online, PromoteGivesUpWithoutNews) {
  configure("switchover.timeout=1s\nrestart.connection.timeout=50ms\nscript.timeout=50ms\nnode.timeout=500ms\n");
  reply.follow = core::RequestId{5};
  const Outcome outcome = efmctl("promote");
  EXPECT_EQ(outcome.exit, Exit::failure);
  EXPECT_THAT(outcome.err, HasSubstr("The outcome is unknown"));
}

TEST_F(Online, ExistingDataIsReplacedOnlyWhenThatIsAskedFor) {
  EXPECT_THAT(efmctl("create-standby", {}, "y\n").err, HasSubstr("/srv/data holds a database. Add -yes"));
  EXPECT_THAT(efmctl("create-standby", {"-prompt", "-yes"}, "n\n").err, HasSubstr("nothing was changed"));
  on_terminal = true;
  EXPECT_THAT(efmctl("create-standby", {}, "").err, HasSubstr("replace everything in /srv/data? [y/N]"));
  EXPECT_THAT(received, IsEmpty());

  const auto replaces = [&](const std::vector<std::string>& words, const std::string& input) {
    EXPECT_EQ(efmctl("create-standby", words, input).exit, Exit::success);
    return std::get<command::CreateStandby>(received.back()).replace;
  };
  EXPECT_TRUE(replaces({}, "Yes\n"));
  EXPECT_TRUE(replaces({"-yes"}, ""));
  snapshot.nodes.at(standby).report.database.system_id = 0;
  EXPECT_FALSE(replaces({}, ""));
}

TEST_F(Online, ARebuildShowsItsProgressAndItsEnd) {
  script_clone(core::Ending::succeeded);
  const Outcome cloned = efmctl("create-standby", {"-yes"});
  EXPECT_EQ(cloned.exit, Exit::success);
  EXPECT_THAT(cloned.out, AllOf(HasSubstr(" 50%"), HasSubstr("runs as a standby"), Not(HasSubstr("\r"))));

  on_terminal = true;
  script_clone(core::Ending::cancelled);
  const Outcome failed = efmctl("resume");
  EXPECT_EQ(failed.exit, Exit::failure);
  EXPECT_THAT(failed.out, HasSubstr("\r[###"));
  EXPECT_THAT(failed.err, HasSubstr("The last word."));

  snapshot.rebuild.reset();
  EXPECT_THAT(efmctl("resume").err, HasSubstr("The outcome is unknown"));
}

}  // namespace
}  // namespace efm::ctl
