#include "postgres/client/upstream_name.h"

#include <algorithm>

#include "core/base/text.h"
#include "host/net/resolver.h"
#include "host/process/process.h"
#include "host/text.h"
#include "postgres/client/source.h"

namespace efm::postgres {
namespace {

constexpr Duration max_name_lookup_time{1000};
constexpr std::size_t max_tried_names = 12;

// libpq's words, which are English in the agent.
constexpr std::string_view name_mismatch = "does not match host name";
constexpr std::string_view certificate_name_lead = "server certificate for \"";

bool is_host_name(const std::string& text) {
  return !text.empty() && !text.starts_with('/') && !text.starts_with('@') && !host::IpAddress::parse(text);
}

class NameSearch {
 public:
  NameSearch(const Context& context, Conninfo plain, const NodeName& node)
      : context_(context), plain_(std::move(plain)), node_(node) {}

  Conninfo run(const std::string& former_hosts) {
    const std::vector<std::string_view> former = split_at(',', former_hosts);
    for (const std::string_view name : former) {
      try_if_it_leads_to_node(std::string(name));
    }
    try_name(node_);
    if (!is_over_) {
      std::ranges::for_each(names_of_node(), [&](const std::string& name) { try_name(name); });
    }
    try_if_it_leads_to_node(std::string(certificate_name_));
    // All nodes may share a name, or a wildcard.
    if (!certificate_name_.empty() && !former.empty()) {
      try_name(std::string(former.front()));
    }
    return under(best_.value_or(node_));
  }

 private:
  Conninfo under(const std::string& name) const {
    Conninfo conninfo = plain_;
    if (name != node_) {
      conninfo.set("host", name);
      conninfo.set("hostaddr", node_);
    }
    return conninfo;
  }

  void try_name(const std::string& name) {
    if (is_over_ || tried_.size() >= max_tried_names || !tried_.insert(name).second) {
      return;
    }
    try {
      context_.login().open(for_replication(context_, under(name)), context_.local_deadline());
      best_ = name;
      is_over_ = true;
    } catch (const DatabaseError& error) {
      is_over_ = error.failure != Failure::refused;
      const std::string_view message = error.what();
      if (!contains(message, name_mismatch)) {
        // The server may have a way in that the agent lacks.
        best_ = best_.value_or(name);
      } else if (const std::size_t lead = message.find(certificate_name_lead); lead != std::string_view::npos) {
        const std::string_view rest = message.substr(lead + certificate_name_lead.size());
        certificate_name_ = rest.substr(0, rest.find('"'));
      }
    }
  }

  // A certificate alone must not decide whose it is: verify-full would then prove no more than verify-ca.
  void try_if_it_leads_to_node(const std::string& name) {
    if (is_over_ || !is_host_name(name)) {
      return;
    }
    std::vector<host::IpAddress> addresses;
    try {
      addresses = host::resolve_or_recall(name, context_.deadline(max_name_lookup_time));
    } catch (const std::runtime_error&) {
      return;
    }
    if (std::ranges::find(addresses, host::IpAddress::parse(node_)) != addresses.end()) {
      try_name(name);
    }
  }

  // Unlike getnameinfo, getent also gives the aliases, and can be given up.
  std::vector<std::string> names_of_node() const {
    const host::ProcessResult found =
        host::run({.arguments = {"getent", "hosts", node_}}, context_.deadline(max_name_lookup_time));
    std::vector<std::string> names;
    for (const std::string_view line : split_at('\n', found.output)) {
      for (const std::string& word : host::split_words(line)) {
        if (is_host_name(word)) {
          names.insert(names.end(), {word, word.substr(0, word.find('.'))});
        }
      }
    }
    return names;
  }

  const Context& context_;
  const Conninfo plain_;
  const NodeName& node_;
  std::set<std::string> tried_;
  std::optional<std::string> best_;
  std::string certificate_name_;
  bool is_over_ = false;
};

}  // namespace

Conninfo pointed_at(const Context& context, const Conninfo& conninfo, const NodeName& node) {
  Conninfo plain = conninfo;
  plain.point_at(node, context.settings().database.port);
  const bool may_need_name = is_host_name(conninfo.first_host()) || conninfo.get("sslmode") == "verify-full";
  return may_need_name && !is_host_name(node) ? NameSearch(context, plain, node).run(conninfo.get("host")) : plain;
}

}  // namespace efm::postgres
