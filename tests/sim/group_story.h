// For stories of groups on the nodes a, b and c. EFM_SIM_TRACE=1 prints what happens.
#pragma once

#include <gmock/gmock.h>

#include "sim/groups.h"

namespace efm::sim {

class GroupStory : public testing::Test {
 protected:
  // The primary is on c, out of the way.
  GroupStory()
      : cluster(with_groups({.primary = "c", .uses_codec = true})), resources(cluster.environment().resources) {}

  core::Reply ask(const core::ClusterCommand& command, const NodeName& at = "c") {
    const core::RequestId id = cluster.ask(at, command);
    const auto& replies = cluster.environment().replies;
    EXPECT_TRUE(cluster.run_until([&] { return replies.contains(id); }, 20s));
    return replies.at(id);
  }

  // Lets everything come to rest, and returns the calls of resource agents since the last time.
  std::vector<std::string> settle(Duration duration = 4s) {
    cluster.run(duration);
    return std::exchange(resources.calls, {});
  }

  std::vector<std::string> order(const core::ClusterCommand& command, const NodeName& at = "c") {
    const core::Reply reply = ask(command, at);
    EXPECT_TRUE(reply.ok) << reply.text;
    return settle();
  }

  // The group web, of ip and httpd, in the domain a, b, c.
  static core::command::Apply web(const std::string& attributes = "", const std::string& domain = "nofailback='1'",
                                  const std::string& more = "") {
    return apply_of(fmt::format(R"(<failoverdomains><failoverdomain name="d" ordered="1" {}>
        <failoverdomainnode name="host-a"/><failoverdomainnode name="b"/><failoverdomainnode name="c"/>
      </failoverdomain></failoverdomains>
      <service name="web" domain="d" {}><R name="ip"><R name="httpd"/></R></service>{})",
                                domain, attributes, more));
  }

  static core::command::Apply workers(const std::string& type, const std::string& attributes) {
    return apply_of(
        fmt::format("<service name='workers' takeover='lease' {}><{} name='w'/></service>", attributes, type));
  }

  std::string state(const std::string& group, std::size_t index = 0) {
    const auto groups = cluster.host("c").agent->snapshot().services.groups;
    const auto found = std::ranges::find(groups, group, &core::GroupStatus::name);
    return found == groups.end() ? "gone" : found->incarnations.at(index).state;
  }

  // As efmctl service-status judges it.
  bool is_well(const NodeName& at = "c") {
    return std::ranges::all_of(cluster.host(at).agent->snapshot().services.groups, [](const core::GroupStatus& group) {
      return std::ranges::all_of(group.incarnations, &core::IncarnationStatus::is_as_wanted);
    });
  }

  void crash(const std::string& instance) { resources.running[resources.where(instance)].erase(instance); }

  void restart_agent(const NodeName& node) {
    cluster.kill_agent(node);
    cluster.start_agent(node);
  }

  Cluster cluster;
  Resources& resources;
};

}  // namespace efm::sim
