#include <nlohmann/json.hpp>

#include "fixtures.h"

namespace efm::ctl {
namespace {

using Planning = WithEfmctl;

TEST_F(Planning, AnswersWhatIfNodesAreDownWithReasons) {
  const Outcome outcome = run({"plan", "conf/cluster.conf", "-down", "alpha"});
  EXPECT_EQ(outcome.exit, Exit::success);
  EXPECT_THAT(outcome.out, HasSubstr("web moves from alpha to beta, because that is the highest-ranking"));

  const auto json =
      nlohmann::json::parse(run({"plan", "conf/cluster.conf", "-down", "alpha", "-down", "beta", "-json"}).out);
  EXPECT_EQ(json.at("placement").dump(), R"({"archive":["gamma"],"web":[],"workers":["gamma","gamma","gamma"]})");
}

TEST_F(Planning, NeedsNeitherResourceAgentsNorClusterNodes) {
  write("rm.xml", "<rm><service name='s'><NotInstalled name='r'/></service></rm>");
  const Outcome outcome = run({"plan", folder.path() / "rm.xml", "-node", "x"});
  EXPECT_THAT(outcome.out, HasSubstr("s runs on x"));
  EXPECT_THAT(outcome.err, HasSubstr("rm.xml:1: the agent \"heartbeat/NotInstalled\" is not installed"));
}

TEST_F(Planning, PlacesThePrimaryByItsDomainAndWhatFollowsTheDatabase) {
  write("rm.xml", R"(<rm><primary domain="db"/><failoverdomains><failoverdomain name="db" ordered="1" restricted="1">
      <failoverdomainnode name="x"/><failoverdomainnode name="y"/></failoverdomain></failoverdomains>
      <service name="app" follow="primary"/><service name="backup" follow="standby"/></rm>)");
  const std::string file = folder.path() / "rm.xml";
  EXPECT_THAT(run({"plan", file}).out, AllOf(HasSubstr("primary is on x"), HasSubstr("backup runs on y")));
  const auto json = nlohmann::json::parse(run({"plan", file, "-down", "x", "-json"}).out);
  EXPECT_EQ(json.at("primary"), "y");
  EXPECT_EQ(json.at("placement").dump(), R"({"app":["y"],"backup":[]})");
}

TEST_F(Planning, RefusesADomainThatCannotGovernThePrimary) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"<primary/>", "needs the attribute domain"},
      {"<primary domain='typo'/>", "is not defined"},
      {"<primary domain='turns'/>", "has a policy"},
      {"<primary domain='plain' failback_delay='0'/>", "failback_delay"},
      {"<primary domain='plain'/><primary domain='plain'/>", "duplicate <primary>"},
  };
  for (const auto& [element, error] : cases) {
    write("rm.xml", "<rm>" + element + R"(<failoverdomains>
        <failoverdomain name="plain"><failoverdomainnode name="x"/></failoverdomain>
        <failoverdomain name="turns" policy="round-robin" attributes="Auto_Failback"><failoverdomainnode name="x"/>
        </failoverdomain></failoverdomains></rm>)");
    const Outcome outcome = run({"plan", folder.path() / "rm.xml"});
    EXPECT_EQ(outcome.exit, Exit::failure) << element;
    EXPECT_THAT(outcome.err, HasSubstr(error));
  }
}

TEST_F(Planning, RefusesAnUnknownNodeAndABadFile) {
  EXPECT_THAT(run({"plan", "conf/cluster.conf", "-down", "alfa"}).err, HasSubstr("Its nodes are: alpha, beta, gamma"));
  write("rm.xml", "<rm>\n<service name='s' depend='s'/></rm>");
  const Outcome outcome = run({"plan", folder.path() / "rm.xml", "-json"});
  EXPECT_EQ(outcome.exit, Exit::failure);
  EXPECT_THAT(outcome.out, IsEmpty());
  EXPECT_THAT(outcome.err, HasSubstr("rm.xml:2: dependency cycle"));
}

}  // namespace
}  // namespace efm::ctl
