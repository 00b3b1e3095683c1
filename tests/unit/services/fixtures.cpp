#include "unit/services/fixtures.h"

#include <fmt/core.h>

#include <stdexcept>

#include "config/syntax/text.h"
#include "core/placement/policy.h"
#include "host/files/files.h"

namespace efm::test {
namespace {

std::string listed(const std::vector<config::Diagnostic>& diagnostics) {
  std::string text;
  for (const config::Diagnostic& diagnostic : diagnostics) {
    text += fmt::format("{}: {}\n", diagnostic.place.line, diagnostic.message);
  }
  return text;
}

config::Diagnostics diagnostics_of(std::string_view xml) {
  config::Diagnostics diagnostics;
  const bool loaded = config::parse_services(xml, "cluster.conf", diagnostics).has_value();
  EXPECT_EQ(loaded, diagnostics.errors.empty());
  return diagnostics;
}

}  // namespace

core::Services services_of(std::string_view xml, const config::DescribeAgent& describe) {
  config::Diagnostics diagnostics;
  auto services = config::parse_services(xml, "cluster.conf", diagnostics, describe);
  if (!services) {
    throw std::runtime_error{listed(diagnostics.errors)};
  }
  return std::move(*services);
}

std::string errors_of(std::string_view xml) {
  return listed(diagnostics_of(xml).errors);
}

std::string warnings_of(std::string_view xml) {
  const config::Diagnostics diagnostics = diagnostics_of(xml);
  EXPECT_EQ(listed(diagnostics.errors), "");
  return listed(diagnostics.warnings);
}

const core::Group& group_named(const core::Services& services, std::string_view name) {
  for (const auto& group : services.groups) {
    if (group->name == name) {
      return *group;
    }
  }
  throw std::runtime_error{fmt::format("there is no group {}", name)};
}

PaperCluster::PaperCluster(std::string_view xml, core::AskPolicy ask_policy)
    : services_(services_of(xml)), rehearsal_(services_, std::move(ask_policy)) {}

PaperCluster& PaperCluster::online(std::string_view nodes, const NodeName& primary) {
  plan_ = rehearsal_.with_nodes(config::split_at_blanks(nodes), primary);
  return *this;
}

const core::GroupPlan& PaperCluster::plan_of(std::string_view group) const {
  const auto found = std::ranges::find_if(services_.groups, [&](const auto& each) { return each->name == group; });
  return plan_.at(static_cast<std::size_t>(found - services_.groups.begin()));
}

std::string PaperCluster::where(std::string_view group) const {
  std::vector<std::string> nodes;
  for (const core::Choice& choice : plan_of(group).incarnations) {
    nodes.push_back(choice.node.empty() ? "-" : choice.node);
  }
  return config::join(nodes, " ");
}

core::Grounds PaperCluster::why(std::string_view group, unsigned incarnation) const {
  return plan_of(group).incarnations.at(incarnation - 1).grounds;
}

std::string PaperCluster::runtime_domain(std::string_view group) const {
  const core::FailoverPolicy& policy = policy_of(services_, group_named(services_, group));
  return config::join(domain_in_force(policy, plan_of(group).runtime_domain), " ");
}

std::string ScriptFolder::write(std::string_view name, std::string_view content) const {
  host::write_file_durably(*this / name, content, {.mode = 0700});
  return *this / name;
}

std::string ScriptFolder::script(std::string_view name, std::string_view body) const {
  return write(name, fmt::format("#!/bin/sh\nhere={}\n{}\n", directory_.path().string(), body));
}

std::string ScriptFolder::read(std::string_view name) const {
  return host::read_file_if_exists(*this / name).value_or("");
}

}  // namespace efm::test
