// The rules of domains, policies and incarnations, as stories about a cluster of the nodes A to G.
#include <fmt/core.h>

#include "services/policy_script.h"
#include "unit/services/fixtures.h"

namespace efm::test {
namespace {

using core::Grounds;
using testing::AnyOf;
using testing::HasSubstr;

// The service S in the domain {A, B, C}, which the file lists out of order.
std::string in_domain(std::string_view flags, std::string_view service = "") {
  return fmt::format(R"(<rm><failoverdomains><failoverdomain name="d" {}>
    <failoverdomainnode name="C" priority="100"/><failoverdomainnode name="A" priority="1"/>
    <failoverdomainnode name="B" priority="50"/>
  </failoverdomain></failoverdomains><service name="S" domain="d" {}/></rm>)",
                     flags, service);
}

auto is_member() {
  return AnyOf("A", "B", "C");
}

TEST(OrderedRestrictedDomain, RunsOnAWheneverAIsOnline) {
  PaperCluster cluster{in_domain("ordered='1' restricted='1'")};
  EXPECT_EQ(cluster.online("G F E D C B A").where(), "A");
  EXPECT_EQ(cluster.online("C D E F G").where(), "C");
  EXPECT_EQ(cluster.online("A C D E F G").where(), "A");
  EXPECT_EQ(cluster.why(), Grounds::failback);
}

TEST(OrderedRestrictedDomain, WithNofailbackStartsOnTheBestMemberAndStaysUntilThatFails) {
  PaperCluster cluster{in_domain("ordered='1' restricted='1' nofailback='1'")};
  EXPECT_EQ(cluster.online("C D E F").where(), "C");
  EXPECT_EQ(cluster.online("A B C D E F").where(), "C");
  EXPECT_EQ(cluster.why(), Grounds::no_failback);
  EXPECT_EQ(cluster.online("A B D E F").where(), "A");
}

TEST(RestrictedDomain, StopsTheServiceWhileAllMembersAreOffline) {
  for (const char* flags : {"", "ordered='1'", "nofailback='1'", "ordered='1' nofailback='1'"}) {
    PaperCluster cluster{in_domain(fmt::format("restricted='1' {}", flags))};
    EXPECT_THAT(cluster.online("A B C D E F G").where(), is_member());
    EXPECT_EQ(cluster.online("D E F G").where(), "-");
    EXPECT_EQ(cluster.why(), Grounds::no_member);
    EXPECT_EQ(cluster.online("B D E F G").where(), "B");
  }
}

TEST(UnorderedDomain, DoesNotRelocateWhenAnotherMemberComesOnline) {
  for (const char* flags : {"restricted='1'", "restricted='0'", "restricted='1' nofailback='1'", "nofailback='1'"}) {
    PaperCluster cluster{in_domain(flags)};
    EXPECT_EQ(cluster.online("D E F C").where(), "C");
    EXPECT_EQ(cluster.online("A B C D E F").where(), "C");
  }
}

TEST(OrderedUnrestrictedDomain, PrefersAThenBAndOtherwiseRunsAnywhere) {
  PaperCluster cluster{in_domain("ordered='1'")};
  EXPECT_THAT(cluster.online("D E F G").where(), AnyOf("D", "E", "F", "G"));
  EXPECT_EQ(cluster.why(), Grounds::outside_domain);
  EXPECT_EQ(cluster.online("C B D E F G").where(), "B");
  EXPECT_EQ(cluster.online("A B C D E F G").where(), "A");
}

TEST(OrderedUnrestrictedDomain, WithNofailbackStaysOnBWhenAJoinsLater) {
  PaperCluster cluster{in_domain("ordered='1' nofailback='1'")};
  EXPECT_EQ(cluster.online("C B D E").where(), "B");
  EXPECT_EQ(cluster.online("A B C D E").where(), "B");
}

TEST(UnrestrictedDomain, DrawsTheServiceInFromOutsideEvenWithNofailbackButOnlyOnce) {
  for (const char* flags : {"", "nofailback='1'", "ordered='1' nofailback='1'"}) {
    PaperCluster cluster{in_domain(flags)};
    cluster.online("D E F G");
    EXPECT_EQ(cluster.online("C D E F G").where(), "C");
    EXPECT_EQ(cluster.why(), Grounds::enters_domain);
    EXPECT_EQ(cluster.online("A C D E F G").where(), "C");
  }
}

TEST(PreferredNode, IsAnUnorderedUnrestrictedDomainOfOneMember) {
  PaperCluster cluster{R"(<rm><failoverdomains><failoverdomain name="d"><failoverdomainnode name="E"/></failoverdomain>
                          </failoverdomains><service name="S" domain="d"/></rm>)"};
  EXPECT_EQ(cluster.online("A B E").where(), "E");
  EXPECT_THAT(cluster.online("A B").where(), AnyOf("A", "B"));
  EXPECT_EQ(cluster.online("A B E").where(), "E");
}

TEST(Priority, EqualsTieSoNeitherTakesTheServiceFromTheOther) {
  PaperCluster cluster{R"(<rm><failoverdomains><failoverdomain name="d" ordered="1">
    <failoverdomainnode name="A" priority="7"/><failoverdomainnode name="B" priority="7"/>
    </failoverdomain></failoverdomains><vm name="S" domain="d"/></rm>)"};
  EXPECT_EQ(cluster.online("B").where(), "B");
  EXPECT_EQ(cluster.online("A B").where(), "B");
}

TEST(OrderedPolicy, NeverChangesTheDomainAndTakesItsFirstNodeInTheMembership) {
  PaperCluster cluster{in_domain("policy='ordered' attributes='Auto_Failback'")};
  EXPECT_EQ(cluster.online("G C B").where(), "B");
  EXPECT_EQ(cluster.online("G C").where(), "C");
  EXPECT_EQ(cluster.runtime_domain(), "A B C");
  EXPECT_EQ(cluster.online("G").where(), "-");
}

TEST(FailbackAttribute, AutoFailbackFollowsThePolicyWhenANodeJoins) {
  PaperCluster cluster{in_domain("policy='ordered' attributes='auto_failback'")};
  cluster.online("B C");
  EXPECT_EQ(cluster.online("A B C").where(), "A");
}

TEST(FailbackAttribute, ControlledFailbackRemainsWhenANodeJoinsEvenOutsideTheDomain) {
  PaperCluster cluster{in_domain("policy='ordered' restricted='0' attributes='CONTROLLED_FAILBACK'")};
  EXPECT_EQ(cluster.online("G").where(), "G");
  EXPECT_EQ(cluster.online("A B C G").where(), "G");
}

TEST(FailoverAttributes, ExactlyOneFailbackAndAtMostOneRecoveryAttribute) {
  EXPECT_THAT(errors_of(in_domain("policy='ordered'")), HasSubstr("needs Auto_Failback or Controlled_Failback"));
  for (const char* flags :
       {"attributes='Auto_Failback Controlled_Failback'", "attributes='Auto_Failback' nofailback='1'",
        "attributes='Auto_Failback, Auto_Recovery, Inplace_Recovery'"}) {
    EXPECT_THAT(errors_of(in_domain(flags)), HasSubstr("mutually exclusive"));
  }
}

TEST(FailoverAttributes, TheRecoveryAttributeDefaultsByTheFailbackAttribute) {
  const auto in_place = [](const char* attributes) {
    return services_of(in_domain(fmt::format("attributes='{}'", attributes))).policies.at("d").recovers_in_place;
  };
  EXPECT_FALSE(in_place("Auto_Failback"));
  EXPECT_TRUE(in_place("Controlled_Failback"));
  EXPECT_TRUE(in_place("Auto_Failback InPlace_Recovery"));
  EXPECT_FALSE(in_place("Controlled_Failback Auto_Recovery"));
}

TEST(RoundRobinPolicy, KeepsAnOwnerThatIsUpAndOtherwiseTakesTheNextNodeRoundTheCircle) {
  PaperCluster cluster{in_domain("policy='round-robin' attributes='Auto_Failback'")};
  EXPECT_EQ(cluster.online("A B C").where(), "A");
  EXPECT_EQ(cluster.online("B C").where(), "B");
  EXPECT_EQ(cluster.runtime_domain(), "B C A");
  EXPECT_EQ(cluster.online("A B C").where(), "B");
  EXPECT_EQ(cluster.online("A C").where(), "C");
  EXPECT_EQ(cluster.runtime_domain(), "C A B");
  cluster.online("A B C");
  EXPECT_EQ(cluster.online("B").where(), "B");
  EXPECT_EQ(cluster.online("G").where(), "-");
}

class OwnPolicy : public testing::Test {
 protected:
  PaperCluster with_script(std::string_view body, std::string_view limit = "60") {
    return PaperCluster{in_domain(fmt::format("policy='{}' policy_timeout='{}' attributes='Auto_Failback Mine'",
                                              folder.script("policy", body), limit)),
                        [this](const core::PolicyQuestion& question) {
                          answer = services::run_policy_script(question);
                          return answer;
                        }};
  }

  ScriptFolder folder;
  core::PolicyAnswer answer;
};

TEST_F(OwnPolicy, GetsSixLinesAndItsOutputIsStoredAsTheNextInput) {
  PaperCluster cluster = with_script(R"(cp "$1" $here/seen; set -- "$2" $(sed -n 6p "$1"); echo $4 $2 $3 >"$1")");
  EXPECT_EQ(cluster.online("A B C G").where(), "C");
  EXPECT_EQ(folder.read("seen"), "1\nS\nNO ONE\nAuto_Failback Mine\nA B C G\nA B C\n");
  EXPECT_EQ(cluster.online("A B G").where(), "B");
  EXPECT_EQ(folder.read("seen"), "1\nS\nC\nAuto_Failback Mine\nA B G\nC A B\n");
}

TEST_F(OwnPolicy, IsKilledAtItsTimeLimitAndThePreviousDomainIsKept) {
  PaperCluster cluster = with_script(R"(echo C B A >"$2"; exec sleep 600)", "200ms");
  EXPECT_EQ(cluster.online("A B C").where(), "A");
  EXPECT_THAT(answer.error, HasSubstr("time"));
}

TEST_F(OwnPolicy, AFailureOrNonsenseKeepsThePreviousDomain) {
  for (const char* body : {R"(echo C >"$2"; exit 1)", "exit 0", R"(echo C Z >"$2")"}) {
    EXPECT_EQ(with_script(body).online("A B C").where(), "A");
    EXPECT_NE(answer.error, "");
  }
}

std::string incarnations(std::string_view name, int global, int per_node, std::string_view more = "/>") {
  return fmt::format("<service name='{}' incarnations_max_global='{}' incarnations_max_node='{}' {}", name, global,
                     per_node, more);
}

std::string rm(const std::string& body) {
  return "<rm>" + body + "</rm>";
}

TEST(Incarnations, ARegularGroupRunsOnce) {
  EXPECT_EQ(PaperCluster{rm("<service name='S'/>")}.online("A B C").where(), "A");
}

TEST(Incarnations, SpreadEvenlyAndShareANodeToReachTheGlobalCount) {
  EXPECT_EQ(PaperCluster{rm(incarnations("S", 5, 3))}.online("A B C").where(), "A B C A B");
  EXPECT_EQ(PaperCluster{rm(incarnations("S", 2, 3))}.online("A B C").where(), "A B");
}

TEST(Incarnations, RankDecidesOnlyBetweenEquallyLoadedNodes) {
  PaperCluster cluster{
      in_domain("ordered='1' restricted='1'", "incarnations_max_global='4' incarnations_max_node='4'")};
  EXPECT_EQ(cluster.online("G C B A").where(), "A B C A");
}

TEST(Incarnations, ThoseOfALostNodeFillTheOthersWhileTheRestStay) {
  PaperCluster cluster{rm(incarnations("S", 5, 3))};
  cluster.online("A B C");
  EXPECT_EQ(cluster.online("B C").where(), "C B C B B");
  EXPECT_EQ(cluster.online("A B C").where(), "C B C B A");
}

TEST(Incarnations, LeaveTheirDomainOnlyWhileItIsFull) {
  PaperCluster cluster{in_domain("", "incarnations_max_global='3' incarnations_max_node='2'")};
  EXPECT_EQ(cluster.online("G A").where(), "A A G");
  EXPECT_EQ(cluster.online("G A B").where(), "A A B");
}

TEST(Incarnations, WithoutFailbackEnterTheirDomainButDoNotEvenOut) {
  PaperCluster cluster{in_domain("nofailback='1'", "incarnations_max_global='4' incarnations_max_node='3'")};
  EXPECT_EQ(cluster.online("G A").where(), "A A A G");
  EXPECT_EQ(cluster.online("G A B").where(), "A A A B");
}

TEST(Incarnations, ThoseThatFindNoRoomAreFlaggedWhichLeavesGapsInTheNumbering) {
  PaperCluster cluster{rm(incarnations("S", 3, 1))};
  cluster.online("A B C");
  EXPECT_EQ(cluster.online("A C").where(), "A - C");
  EXPECT_EQ(cluster.why("S", 2), Grounds::no_room);
  EXPECT_EQ(cluster.online("A C D").where(), "A D C");
}

TEST(Dependencies, SymmetricGroupsArePairedByNumber) {
  PaperCluster cluster{rm(incarnations("foo", 3, 3, "depend='service:bar'/>") + incarnations("bar", 3, 1))};
  EXPECT_EQ(cluster.online("A B C").where("foo"), "A B C");
  EXPECT_EQ(cluster.online("A C").where("foo"), "A - C");
  EXPECT_EQ(cluster.why("foo", 2), Grounds::dependency_down);
}

TEST(Dependencies, AnIncarnationCanDependOnAnyOtherOrOnARegularGroup) {
  PaperCluster cluster{rm(incarnations("bar", 3, 1) + "<service name='baz' autostart='0'/>" +
                          incarnations("foo", 3, 3, R"(><depend incarnation="2" on="bar" on_incarnation="3"/>
                                                        <depend incarnation="3" on="baz"/></service>)"))};
  EXPECT_EQ(cluster.online("A B C").where("foo"), "A B -");
  EXPECT_EQ(cluster.online("A B").where("foo"), "A - -");
}

TEST(Dependencies, ExcessIncarnationsOfADependantDangleWithAWarning) {
  const std::string file = rm(incarnations("foo", 3, 1, "depend='bar'/>") + incarnations("bar", 2, 1));
  EXPECT_THAT(warnings_of(file), HasSubstr("1 of them will not start"));
  PaperCluster cluster{file};
  EXPECT_THAT(cluster.online("A B C").where("foo"), testing::MatchesRegex("[ABC] [ABC] -"));
  EXPECT_EQ(cluster.why("foo", 3), Grounds::dependency_dangling);
}

TEST(Dependencies, ExcessIncarnationsOfWhatIsDependedOnDoNoHarm) {
  const std::string file = rm(incarnations("foo", 2, 1, "depend='bar'/>") + incarnations("bar", 3, 1));
  EXPECT_EQ(warnings_of(file), "");
  PaperCluster cluster{file};
  EXPECT_EQ(cluster.online("A B C").where("bar"), "A B C");
  EXPECT_EQ(cluster.where("foo"), "A B");
}

TEST(Dependencies, IncarnationsOfOneGroupCannotDependOnEachOther) {
  EXPECT_THAT(errors_of(rm(incarnations("S", 2, 1, "><depend incarnation='2' on='S'/></service>"))),
              HasSubstr("dependency cycle: S -> S"));
}

TEST(Dependencies, ASoftOneOnlyHoldsTheStartBack) {
  PaperCluster cluster{R"(<rm><failoverdomains><failoverdomain name="d" restricted="1"><failoverdomainnode name="A"/>
    </failoverdomain></failoverdomains>
    <service name="S" depend="service:base" depend_mode="soft"/><service name="base" domain="d"/></rm>)"};
  EXPECT_EQ(cluster.online("B").where(), "-");
  EXPECT_EQ(cluster.online("A B").where(), "B");
  EXPECT_EQ(cluster.online("B").where(), "B");
}

TEST(Exclusive, NeedsAnEmptyNodeAndKeepsOthersOff) {
  PaperCluster cluster{rm("<service name='x'/><service name='y'/><service name='S' exclusive='1'/>")};
  EXPECT_EQ(cluster.online("A B").where(), "A");
  EXPECT_EQ(cluster.where("x") + cluster.where("y"), "BB");
  EXPECT_EQ(cluster.online("B").where(), "-");
  EXPECT_EQ(cluster.why(), Grounds::exclusivity);
  EXPECT_EQ(cluster.online("B C").where(), "C");
  EXPECT_EQ(cluster.online("C").where("x"), "-");
}

TEST(FollowPrimary, GoesWhereThePrimaryGoes) {
  PaperCluster cluster{rm("<service name='S' follow='primary'/>")};
  EXPECT_EQ(cluster.online("A B C").where(), "-");
  EXPECT_EQ(cluster.online("A B C", "B").where(), "B");
  EXPECT_EQ(cluster.online("A B C", "C").where(), "C");
}

}  // namespace
}  // namespace efm::test
