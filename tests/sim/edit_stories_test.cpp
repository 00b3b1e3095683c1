// What efmctl apply does to groups that run, and what it says beforehand.
#include <fmt/core.h>

#include <array>

#include "core/base/text.h"
#include "sim/group_story.h"

namespace efm::sim {
namespace {

using core::command::GroupVerb;
using core::command::ManageGroup;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
namespace ocf = core::ocf;

class EditStory : public GroupStory {
 protected:
  // The group app, in the domain a, b, c.
  static core::command::Apply app(const std::string& content, const std::string& more = "") {
    return apply_of(fmt::format(R"(<failoverdomains><failoverdomain name="d" ordered="1" nofailback="1">
        <failoverdomainnode name="a" priority="1"/><failoverdomainnode name="b" priority="2"/>
        <failoverdomainnode name="c" priority="3"/></failoverdomain></failoverdomains>
        <service name="app" domain="d">{}</service>{})",
                                content, more));
  }

  std::string dry_run(core::command::Apply command) {
    command.dry_run = true;
    return ask(command).text;
  }

  const std::string dependant = "<service name='user' depend='app'><R name='user'/></service>";
};

TEST_F(EditStory, AResourceIsAddedAndRemovedWithoutTouchingTheOthersOrWhatDependsOnThem) {
  order(app("<R name='x'/>", dependant));
  EXPECT_THAT(dry_run(app("<R name='y'/><R name='x'/>", dependant)), HasSubstr("app stays on a, where it starts R:y."));
  EXPECT_THAT(order(app("<R name='y'/><R name='x'/>", dependant)), ElementsAre("a start y"));
  EXPECT_THAT(order(app("<R name='x'/><R name='y'/>", dependant)), IsEmpty());
  EXPECT_THAT(order(app("<R name='y'/>", dependant)), ElementsAre("a stop x"));
  EXPECT_EQ(group_defect(cluster), "");
  crash("y");
  EXPECT_THAT(settle(), testing::Contains("a start y"));
}

TEST_F(EditStory, AChangedResourceRestartsWithWhatRestsOnIt) {
  const auto file = [](int options, int port) {
    return app(fmt::format(R"(<fs name="disk" device="/dev/d" mountpoint="/d" options="{}"/>
      <fs name="other" device="/dev/o" mountpoint="/o"/><ip address="192.0.2.1"/>
      <R name="server" port="{}"><R name="child"/></R><R name="last"/>)",
                           options, port));
  };
  order(file(1, 1));
  EXPECT_THAT(dry_run(file(1, 2)), HasSubstr("where it restarts R:server, restarts R:child."));
  EXPECT_THAT(order(file(1, 2)), ElementsAre("a stop child", "a stop server", "a start server", "a start child"));
  EXPECT_THAT(order(file(2, 2)), ElementsAre("a stop last", "a stop child", "a stop server", "a stop disk",
                                             "a start disk", "a start server", "a start child", "a start last"));
}

TEST_F(EditStory, AReloadableParameterIsReloadedAndAFailedReloadRestartsTheResource) {
  const auto file = [](int tuning) { return app(fmt::format("<R name='x' tuning='{}'/><R name='y'/>", tuning)); };
  order(file(1));
  EXPECT_THAT(dry_run(file(2)), HasSubstr("where it reloads R:x."));
  EXPECT_THAT(order(file(2)), ElementsAre("a reload x"));
  resources.forced_codes["a reload x"] = ocf::unimplemented;
  EXPECT_THAT(order(file(3)), ElementsAre("a reload x", "a stop x", "a start x"));
}

TEST_F(EditStory, AGroupThatMustRestartDoesSoWhereItIsAndThePreviewNamesWhatDependsOnIt) {
  order(app("<R name='x' port='1'/>", dependant));
  order(ManageGroup{GroupVerb::relocate, "app", 0, "c"});
  // A join ends the move by hand, and only nofailback keeps the group on c.
  order(core::command::ManageNode{core::command::NodeVerb::drain, "b"});
  order(core::command::ManageNode{core::command::NodeVerb::undrain, "b"});
  const NodeName user = resources.where("user");
  EXPECT_THAT(dry_run(app("<R name='x' port='2'/>", dependant)),
              AllOf(HasSubstr("app restarts on c"), HasSubstr("user restarts on " + user)));
  EXPECT_THAT(order(app("<R name='x' port='2'/>", dependant)),
              ElementsAre(user + " stop user", "c stop x", "c start x", user + " start user"));
}

TEST_F(EditStory, ANewResourceThatRunsOnAnotherNodeIsStoppedThereFirst) {
  order(app("<R name='x'/>"));
  resources.running["b"] = {"y"};
  EXPECT_THAT(order(app("<R name='x'/><R name='y'/>")), ElementsAre("b stop y", "a start y"));
}

TEST_F(EditStory, AResourceThatChangesGroupsStopsBeforeItStarts) {
  order(app("<R name='x'/><R name='y'/>", "<service name='other'><R name='z'/></service>"));
  EXPECT_THAT(order(app("<R name='x'/>", "<service name='other'><R name='z'/><R name='y'/></service>")),
              ElementsAre("a stop y", "b start y"));
}

TEST_F(EditStory, AnEditWaitsWhileTheGroupIsFrozenAndSurvivesARestartOfTheAgent) {
  order(app("<R name='x' tuning='1'/><R name='y'/>"));
  order(ManageGroup{GroupVerb::freeze, "app"});
  EXPECT_THAT(order(app("<R name='x' tuning='2'/>")), IsEmpty());
  restart_agent("a");
  EXPECT_THAT(settle(10s), IsEmpty());
  EXPECT_THAT(order(ManageGroup{GroupVerb::unfreeze, "app"}), ElementsAre("a stop y", "a reload x"));
}

TEST_F(EditStory, ARemovedResourceThatDoesNotStopFailsTheGroup) {
  order(app("<R name='x'/><R name='y'/>"));
  resources.forced_codes["a stop y"] = ocf::generic_error;
  EXPECT_THAT(order(app("<R name='x'/>")), ElementsAre("a stop y", "a stop x"));
  EXPECT_EQ(state("app"), "failed");
  crash("y");
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "app"}), ElementsAre("a start x"));
}

TEST_F(EditStory, AMistakeIsTakenBackHoweverItFailedAndWhenever) {
  order(app("<R name='x'/>"));
  for (const int code : {ocf::generic_error, ocf::not_configured}) {
    for (const Duration pause : {0ms, 100ms, 200ms, 300ms, 500ms, 4000ms}) {
      resources.forced_codes = {{"a start typo", code}, {"b start typo", code}, {"c start typo", code}};
      ask(app("<R name='x'/><R name='typo'/>"));
      settle(pause);
      EXPECT_FALSE(pause > 0ms && is_well());
      order(app("<R name='x'/>"));
      EXPECT_EQ(group_defect(cluster), "");
      EXPECT_EQ(state("app"), "started") << code << " after " << to_string(pause);
    }
  }
}

TEST_F(EditStory, WhatTheDbaHasDisabledStaysSoThroughAnEdit) {
  resources.forced_codes["a start x"] = ocf::not_configured;
  order(app("<R name='x'/>"));
  EXPECT_FALSE(is_well());
  order(ManageGroup{GroupVerb::disable, "app"});
  EXPECT_TRUE(is_well());
  EXPECT_THAT(order(app("<R name='y'/>")), IsEmpty());
}

TEST_F(EditStory, ARemovedGroupOutOfReachHoldsBackOnlyWhatSharesAResourceWithIt) {
  order(app("<fs name='disk' device='/dev/d' mountpoint='/d'/>"));
  cluster.isolate("a");
  settle(20s);
  EXPECT_THAT(dry_run(apply_of("")), HasSubstr("app is not known to have stopped on a"));
  EXPECT_THAT(order(apply_of(R"(<service name="renamed"><fs name="volume" device="/dev/d" mountpoint="/e"/></service>
                                <service name="unrelated"><R name="z"/></service>)")),
              ElementsAre(HasSubstr("start z")));
  cluster.heal_network();
  EXPECT_THAT(settle(10s), ElementsAre(HasSubstr("start volume")));
}

TEST_F(EditStory, AnAgentOfAnEarlierReleaseGetsARestartInPlaceOfTheSteps) {
  cluster.environment().wire.tamper = [](core::Heartbeat& heartbeat) {
    if (heartbeat.report && heartbeat.report->services) {
      core::ServicesReport services = *heartbeat.report->services;
      services.knows_edit_steps = false;
      heartbeat.report->services = core::Shared{std::move(services)};
    }
  };
  order(app("<R name='x'/>"));
  order(ManageGroup{GroupVerb::relocate, "app", 0, "c"});
  EXPECT_THAT(order(app("<R name='x'/><R name='y'/>")), ElementsAre("c stop x", "c start x", "c start y"));
}

// Four groups, each of which is drawn afresh now and then.
class RandomEdits : public GroupStory {
 protected:
  core::command::Apply next_file() {
    World& world = cluster.world();
    if (domain.empty() || world.chance(20)) {
      domain = fmt::format(R"(<failoverdomains><failoverdomain name="d" ordered="1" nofailback="{}" restricted="{}">
        <failoverdomainnode name="a" priority="{}"/><failoverdomainnode name="b" priority="2"/>
        </failoverdomain></failoverdomains>)",
                           world.draw(0, 1), world.draw(0, 1), world.draw(1, 3));
    }
    std::string file = domain;
    for (std::size_t index = 0; index < groups.size(); ++index) {
      if (world.chance(35)) {
        groups[index] = world.chance(20) ? "" : any_group(index);
      }
      file += groups[index];
    }
    return apply_of(file + "<service name='base'><R name='base' port='" + (world.chance(20) ? "1" : "2") +
                    "'/></service>");
  }

  std::string any_group(std::size_t index) {
    World& world = cluster.world();
    const int incarnations = world.pick<int>({1, 1, 1, 2, 4});
    return fmt::format(
        "<service name='g{0}' incarnations_max_global='{1}' incarnations_max_node='2' {2} {3}>"
        "<R name='r{0}' port='{4}'/>{5}</service>",
        index, incarnations, world.chance(50) ? "domain='d'" : "",
        incarnations == 1 && world.chance(30) ? "depend='base'" : "", world.draw(1, 2),
        world.chance(50) ? fmt::format("<R name='s{}'/>", index) : "");
  }

  // By the incarnations' labels, each with its node and its order.
  std::map<std::string, std::pair<NodeName, core::Version>> assignments() {
    std::map<std::string, std::pair<NodeName, core::Version>> found;
    if (const auto& record = cluster.record().services) {
      for (const auto& [name, group] : definitions(*record)) {
        for (const core::Assignment& each : record->groups.at(group->name).assignments) {
          found[label(*group, each.incarnation)] = {each.node, each.order};
        }
      }
    }
    return found;
  }

  std::string domain;
  std::array<std::string, 4> groups;
};

TEST_F(RandomEdits, DoWhatTheirPreviewSaid) {
  for (int round = 0; round < 150; ++round) {
    const auto before = assignments();
    const std::string preview = ask(next_file()).text;
    settle();
    ASSERT_EQ(group_defect(cluster), "") << preview;
    for (const auto& [name, now] : assignments()) {
      const auto was = before.find(name);
      const bool is_untouched = was != before.end() && was->second == now;
      const auto says = [&, &name = name](const std::string& fate) {
        return contains(preview, fmt::format("\n{}{}", name, fate));
      };
      const bool is_foretold = says(" starts on " + now.first) || says(" restarts on " + now.first) ||
                               std::ranges::any_of(cluster.nodes(), [&, &now = now](const NodeName& from) {
                                 return says(fmt::format(" moves from {} to {}", from, now.first));
                               });
      EXPECT_NE(is_foretold, is_untouched)
          << name << " is on " << now.first << " in round " << round << ": " << preview;
    }
  }
}

}  // namespace
}  // namespace efm::sim
