#include "config/services/domains.h"

#include <fmt/core.h>

#include <algorithm>
#include <limits>

#include "config/services/services_file.h"
#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

constexpr unsigned lowest_priority = 100;

// FailoverPolicy scripts get node names as words on a line.
std::optional<NodeName> read_node_name(XmlElement& element) {
  auto name = element.name();
  if (name && split_at_blanks(*name).size() > 1) {
    element.error(fmt::format("the node name {} has a space in it. Give its address or node.name.", in_quotes(*name)));
    return std::nullopt;
  }
  return name;
}

void read_domain_member(XmlElement& element, const core::Services& services, core::Domain& domain) {
  const auto node = read_node_name(element);
  // Priorities have no effect in an unordered domain, where tools that write these files leave a 0.
  const auto priority = element.number("priority", domain.ordered ? 1 : 0, lowest_priority);
  element.warn_of_unused_attributes();
  if (!node) {
    return;
  }
  if (std::ranges::count(domain.members, *node, &core::DomainMember::node) > 0) {
    element.error(fmt::format("duplicate node {} in this domain. Remove one.", in_quotes(*node)));
    return;
  }
  if (!services.nodes.empty() && std::ranges::count(services.nodes, *node, &core::ClusterNode::name) == 0) {
    element.warn(fmt::format("the node {} is not among the <clusternodes>, so it runs nothing.", in_quotes(*node)));
  }
  // Members without a priority come last, in the order of the file.
  const unsigned after_all = lowest_priority + 1 + static_cast<unsigned>(domain.members.size());
  domain.members.push_back({*node, domain.ordered ? priority.value_or(after_all) : 0});
}

void read_failover_attributes(XmlElement& element, std::string text, core::FailoverPolicy& policy) {
  std::ranges::replace(text, ',', ' ');
  policy.attributes = split_at_blanks(text);
  const auto has = [&](std::string_view name) {
    return std::ranges::any_of(policy.attributes, [&](const auto& word) { return to_lower(word) == to_lower(name); });
  };
  const auto refuse_both = [&](std::string_view one, std::string_view other) {
    element.error(fmt::format("{} and {} are mutually exclusive. Remove one.", one, other));
  };
  const bool auto_failback = has("Auto_Failback");
  const bool controlled_failback = has("Controlled_Failback");
  if (auto_failback && controlled_failback) {
    refuse_both("Auto_Failback", "Controlled_Failback");
  } else if (!auto_failback && !controlled_failback) {
    element.error("a policy needs Auto_Failback or Controlled_Failback among its attributes.");
  } else if (auto_failback && policy.domain.failback != core::Failback::always) {
    refuse_both("Auto_Failback", "nofailback");
  }
  if (has("Auto_Recovery") && has("InPlace_Recovery")) {
    refuse_both("Auto_Recovery", "InPlace_Recovery");
  }
  if (controlled_failback) {
    policy.domain.failback = core::Failback::never;
  }
  policy.recovers_in_place = has("InPlace_Recovery") || (!has("Auto_Recovery") && !auto_failback);
}

core::FailoverPolicy read_policy(XmlElement& element, const core::Services& services) {
  core::FailoverPolicy policy;
  const auto script = element.text("policy");
  const auto attributes = element.text("attributes");
  // A policy's domain is the ordered list of the nodes that a group can run on.
  policy.domain.ordered = element.flag("ordered").value_or(script.has_value());
  policy.domain.restricted = element.flag("restricted").value_or(script.has_value());
  if (element.flag("nofailback").value_or(false)) {
    policy.domain.failback = core::Failback::into_domain;
  }
  policy.script = script.value_or(policy.script);
  if (const std::string lower = to_lower(policy.script);
      lower == core::ordered_policy || lower == core::round_robin_policy) {
    policy.script = lower;
  } else if (!policy.script.starts_with('/') && policy.script.find('/') != std::string::npos) {
    element.error(fmt::format("the policy {} must be a plain name or an absolute path.", in_quotes(policy.script)));
  }
  policy.script_timeout = element.time("policy_timeout", Duration{1}).value_or(policy.script_timeout);
  if (script || attributes) {
    read_failover_attributes(element, attributes.value_or(""), policy);
  }
  for (XmlElement& child : element.children()) {
    if (child.tag() != "failoverdomainnode") {
      child.warn_of_unused_section();
    } else if (policy.domain.members.size() == max_services_nodes) {
      child.error(fmt::format("a domain can have at most {} nodes.", max_services_nodes));
      break;
    } else {
      read_domain_member(child, services, policy.domain);
    }
  }
  std::ranges::stable_sort(policy.domain.members, {}, &core::DomainMember::rank);
  return policy;
}

}  // namespace

void read_cluster_nodes(const XmlElement& section, core::Services& services) {
  for (XmlElement& element : section.children()) {
    if (element.tag() != "clusternode") {
      element.warn_of_unused_section();
      continue;
    }
    if (services.nodes.size() == max_services_nodes) {
      element.error(fmt::format("there can be at most {} cluster nodes.", max_services_nodes));
      return;
    }
    const auto name = read_node_name(element);
    const unsigned id = element.number("nodeid", 1, std::numeric_limits<unsigned>::max()).value_or(0);
    if (element.text("votes").value_or("1") != "1") {
      element.warn("the attribute \"votes\" is not used: every voter has one vote.");
    }
    element.warn_of_unused_attributes();
    for (const XmlElement& child : element.children()) {
      if (child.tag() != "fence") {
        child.warn_of_unused_section();
      }
    }
    if (name && std::ranges::count(services.nodes, *name, &core::ClusterNode::name) > 0) {
      element.error(fmt::format("duplicate cluster node {}. Remove or rename one.", in_quotes(*name)));
    } else if (id != 0 && std::ranges::count(services.nodes, id, &core::ClusterNode::id) > 0) {
      element.error(fmt::format("duplicate nodeid {}. Give each node its own.", id));
    } else if (name) {
      services.nodes.push_back({*name, id});
    }
  }
}

void read_failover_domains(const XmlElement& section, core::Services& services) {
  for (XmlElement& element : section.children()) {
    if (element.tag() != "failoverdomain") {
      element.warn_of_unused_section();
      continue;
    }
    const auto name = element.name();
    core::FailoverPolicy policy = read_policy(element, services);
    element.warn_of_unused_attributes();
    if (name && !services.policies.emplace(*name, std::move(policy)).second) {
      element.error(fmt::format("duplicate failover domain {}. Remove or rename one.", in_quotes(*name)));
    }
  }
}

void read_primary(std::vector<XmlElement> elements, core::Services& services) {
  if (elements.empty()) {
    return;
  }
  XmlElement& element = elements.front();
  if (elements.size() > 1) {
    elements[1].error(fmt::format("duplicate <primary>: line {} has it too. Remove one.", element.line()));
  }
  core::PrimaryPlacement& primary = services.primary;
  const auto name = element.name("domain");
  primary.failback_delay = element.time("failback_delay", std::chrono::seconds{1}).value_or(primary.failback_delay);
  element.warn_of_unused_attributes();
  std::ranges::for_each(element.children(), &XmlElement::warn_of_unused_section);
  if (!name) {
    return;
  }
  const auto found = services.policies.find(*name);
  if (found == services.policies.end() || found->second.domain.members.empty()) {
    element.error(fmt::format("the primary's domain {} is not defined, or has no nodes.", in_quotes(*name)));
  } else if (found->second.script != core::ordered_policy) {
    element.error(
        fmt::format("the primary's domain {} has a policy, for which a failover cannot wait. Give the "
                    "primary a domain without one.",
                    in_quotes(*name)));
  } else {
    primary.policy = *name;
  }
}

}  // namespace efm::config
