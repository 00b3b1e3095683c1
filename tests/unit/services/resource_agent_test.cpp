// Resources under Debian's resource-agents, and under small scripts where an agent must misbehave.
#include "services/resource_agent.h"

#include <fmt/core.h>

#include <fstream>

#include "services/environment.h"
#include "unit/services/fixtures.h"

namespace efm::test {
namespace {

using core::Verb;
using testing::Contains;
using testing::ElementsAre;
namespace ocf = core::ocf;

class ResourceAgent : public testing::Test {
 protected:
  static core::ResourceAction action_on(std::string_view resource, std::string_view attributes = "") {
    const std::string xml = fmt::format("<rm><service name='s' {}>{}</service></rm>", attributes, resource);
    return {.group = services_of(xml, services::describe_agent).groups.at(0)};
  }

  core::ActionResult run(core::ResourceAction action, Verb verb) const {
    action.verb = verb;
    return services::perform(action, folder / "state");
  }

  void expect_life_cycle(const core::ResourceAction& action) const {
    std::vector<int> codes;
    for (const Verb verb :
         {Verb::probe, Verb::start, Verb::start, Verb::monitor, Verb::stop, Verb::stop, Verb::probe}) {
      codes.push_back(run(action, verb).code);
    }
    EXPECT_THAT(codes, ElementsAre(ocf::not_running, 0, 0, 0, 0, 0, ocf::not_running));
  }

  ScriptFolder folder;
};

TEST_F(ResourceAgent, DrivesStockOcfAgents) {
  expect_life_cycle(action_on("<Dummy name='with a/space'/>"));
  expect_life_cycle(
      action_on(fmt::format("<ocf name='l' agent='ocf:heartbeat:symlink' link='{}' target='/etc'/>", folder / "link")));
}

TEST_F(ResourceAgent, EachIncarnationIsAnObjectOfItsOwn) {
  core::ResourceAction action = action_on("<Dummy name='d'/>", "incarnations_max_global='2' incarnations_max_node='2'");
  EXPECT_EQ(run(action, Verb::start).code, ocf::success);
  action.incarnation = 2;
  EXPECT_EQ(run(action, Verb::probe).code, ocf::not_running);
}

TEST_F(ResourceAgent, EveryMappedTypeHasAStockAgentThatGetsWhatItRequires) {
  config::Diagnostics diagnostics;
  const auto services = config::parse_services(R"(<rm><vm name="v"/><service name="s"><lvm name="l" vg_name="g"/>
      <fs name="f" device="/d" mountpoint="/m" fsid="1"><nfsserver name="n"><nfsclient name="c" target="*"/></nfsserver>
      </fs><clusterfs name="g" device="/e" mountpoint="/g"/><netfs name="n" host="h" export="/x" mountpoint="/x"/>
      <ip address="192.0.2.1"/><apache name="a"/><mysql name="m"/></service></rm>)",
                                               "file", diagnostics, services::describe_agent);
  EXPECT_TRUE(services.has_value());
  for (const config::Diagnostic& warning : diagnostics.warnings) {
    EXPECT_THAT(warning.message, testing::StartsWith("unlike under rgmanager"));
  }
}

TEST_F(ResourceAgent, AParameterThatTheAgentDoesNotKnowDrawsAWarning) {
  config::Diagnostics diagnostics;
  config::parse_services("<rm><service name='s'><Dummy name='d' stat='/x'/></service></rm>", "file", diagnostics,
                         services::describe_agent);
  EXPECT_THAT(to_string(diagnostics.warnings), testing::HasSubstr("Did you mean state?"));
}

TEST_F(ResourceAgent, ReloadsWhatAStockAgentAllows) {
  const auto action = action_on(fmt::format("<Dummy name='d' fake='1' state='{}'/>", folder / "d"));
  EXPECT_THAT(action.resource().reloadable, ElementsAre("fake"));
  EXPECT_EQ(run(action, Verb::reload).code, ocf::success);
}

TEST_F(ResourceAgent, PassesOnTheReasonThatAnAgentGives) {
  const auto result = run(action_on("<symlink name='l'/>"), Verb::start);
  EXPECT_EQ(result.code, ocf::not_configured);
  EXPECT_THAT(result.detail, testing::StartsWith("Mandatory parameter link"));
}

TEST_F(ResourceAgent, MasksAPasswordThatAnAgentPrints) {
  const std::string agent = folder / "talker";
  std::ofstream{agent} << "#!/bin/sh\necho \"no login with $OCF_RESKEY_passwd\" >&2\nexit 1\n";
  std::filesystem::permissions(agent, std::filesystem::perms::owner_all);
  const auto result = run(action_on(fmt::format("<ocf name='t' agent='{}' passwd='hunter2'/>", agent)), Verb::start);
  EXPECT_THAT(result.detail, testing::EndsWith("no login with ***"));
}

TEST_F(ResourceAgent, DoesNotUseAStateFolderThatWasPlanted) {
  const std::filesystem::path elsewhere = folder / "elsewhere";
  std::filesystem::create_directory(elsewhere);
  std::filesystem::create_directory_symlink(elsewhere, folder / "state");
  EXPECT_EQ(run(action_on("<Dummy name='d'/>"), Verb::start).code, ocf::success);
  EXPECT_TRUE(std::filesystem::is_empty(elsewhere));
}

TEST_F(ResourceAgent, AnActionThatOutlastsItsTimeoutFails) {
  const auto result =
      run(action_on("<Delay name='d' startdelay='600'><action name='start' timeout='200ms'/></Delay>"), Verb::start);
  EXPECT_EQ(result.code, ocf::generic_error);
  EXPECT_THAT(result.detail, testing::HasSubstr("time"));
}

TEST_F(ResourceAgent, AMissingAgentIsNotInstalled) {
  EXPECT_EQ(run(action_on("<NoSuchAgent name='d'/>"), Verb::probe).code, ocf::not_installed);
  EXPECT_EQ(run(action_on("<script name='d' file='/no/such/script'/>"), Verb::start).code, ocf::not_installed);
  const auto script = [](const std::string& path) { return action_on("<script name='d' file='" + path + "'/>"); };
  EXPECT_EQ(run(script(folder.script("wrapper", "/no/such/program")), Verb::probe).code, ocf::not_installed);
  std::ofstream{folder / "not-executable"} << "#!/bin/sh\n";
  EXPECT_EQ(run(script(folder / "not-executable"), Verb::stop).code, ocf::not_installed);
}

TEST_F(ResourceAgent, TranslatesTheStatusOfAnLsbScript) {
  const std::string script = folder.script("init", R"(case $1 in
    start) echo 0 >$here/status;; stop) rm -f $here/status;; status) exit $(cat $here/status || echo 3);; esac)");
  const auto action = action_on(fmt::format("<script name='d' file='{}'/>", script));
  expect_life_cycle(action);
  for (const char* dead_or_unknown : {"1", "2", "4"}) {
    folder.write("status", dead_or_unknown);
    EXPECT_EQ(run(action, Verb::monitor).code, ocf::generic_error);
  }
}

TEST_F(ResourceAgent, DrivesAUnitThroughSystemctl) {
  folder.script("systemctl", R"(case "$*" in
    *"start -- web.service") echo active >$here/unit;; *"stop -- web.service") rm -f $here/unit;;
    "show "*" web.service") cat $here/unit || echo inactive;; *) exit 1;; esac)");
  const std::string path = services::base_environment().at("PATH");
  ::setenv("PATH", (folder / ":" + path).c_str(), 1);
  const auto action = action_on("<systemd name='web.service'/>");
  expect_life_cycle(action);
  folder.write("unit", "deactivating");
  EXPECT_EQ(run(action, Verb::probe).code, ocf::generic_error);
  ::setenv("PATH", path.c_str(), 1);
}

TEST_F(ResourceAgent, AnIncarnationLearnsItsNumberTheMaximaAndWhatANoticeIsAbout) {
  core::ResourceAction action = action_on("<Dummy name='d'/>", "incarnations_max_global='9' incarnations_max_node='2'");
  action.verb = Verb::notify;
  action.incarnation = 7;
  action.notice = {
      .moment = core::Moment::post, .subject = core::Subject::monitor, .incarnation = 3, .node = "b", .result = 7};
  action.active = {{3, "b"}, {7, "a"}};
  const services::Environment environment = services::environment_for(action);
  const std::map<std::string, std::string> expected{{"incarnation_number", "7"},
                                                    {"incarnations_max_global", "9"},
                                                    {"incarnations_max_node", "2"},
                                                    {"target_incarnation", "3"},
                                                    {"target_node", "b"},
                                                    {"target_action", "monitor"},
                                                    {"target_notify_type", "post"},
                                                    {"target_result", "7"},
                                                    {"CRM_meta_clone", "6"},
                                                    {"CRM_meta_notify_active_resource", "d:2 d:6"},
                                                    {"CRM_meta_notify_active_uname", "b a"}};
  for (const auto& [key, value] : expected) {
    EXPECT_THAT(environment, Contains(testing::Pair("OCF_RESKEY_" + key, value)));
  }
  EXPECT_FALSE(services::environment_for(action_on("<Dummy name='d'/>")).contains("OCF_RESKEY_incarnation_number"));
}

}  // namespace
}  // namespace efm::test
