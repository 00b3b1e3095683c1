#include "services/resource_agent.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include <system_error>

#include "host/net/netlink.h"
#include "host/process/process.h"
#include "host/random.h"
#include "host/text.h"
#include "services/environment.h"

namespace efm::services {
namespace {

using core::ActionResult;
using core::ResourceAction;
using core::Verb;
namespace ocf = core::ocf;

constexpr Duration metadata_timeout = std::chrono::seconds{10};

// The detail is gossiped and recorded.
constexpr std::size_t max_detail_bytes = 240;

bool is_check(Verb verb) {
  return verb == Verb::probe || verb == Verb::monitor;
}

// An absolute path stays as it is.
std::filesystem::path agent_path(const std::string& agent) {
  return ocf_root() / "resource.d" / agent;
}

// An action must not outlive the agent, whose successor would know nothing of it.
host::ProcessResult call(std::vector<std::string> arguments, Environment environment, const host::Deadline& deadline) {
  return host::run({.arguments = std::move(arguments),
                    .environment = std::move(environment),
                    .working_directory = "/",
                    .dies_with_agent = true},
                   deadline);
}

std::string reason_given(const host::ProcessResult& process) {
  constexpr std::string_view marker = "ocf-exit-reason:";
  const std::size_t found = process.errors.rfind(marker);
  if (process.ending != host::Ending::exited || found == std::string::npos) {
    return process.describe();
  }
  const std::string_view rest = std::string_view{process.errors}.substr(found + marker.size());
  return fmt::format("{} (status {})", host::trim(rest.substr(0, rest.find('\n'))), process.exit_code);
}

// `code` is what the exit status means, if there is one.
ActionResult conclude(const host::ProcessResult& process, int code) {
  if (process.ending != host::Ending::exited) {
    // Any other failure to start, such as a lack of memory, says nothing about the resource.
    const bool is_missing = process.ending == host::Ending::not_started && process.program.starts_with('/') &&
                            ::access(process.program.c_str(), X_OK) != 0;
    code = is_missing ? ocf::not_installed : ocf::generic_error;
  }
  return {code, code == ocf::success ? "" : host::shorten(host::one_line(reason_given(process)), max_detail_bytes)};
}

bool belongs_to_another(const std::filesystem::path& folder) {
  struct stat status {};
  return ::lstat(folder.c_str(), &status) == 0 &&
         (!S_ISDIR(status.st_mode) || status.st_uid != ::geteuid() || (status.st_mode & (S_IWGRP | S_IWOTH)) != 0);
}

// Resource agents run as root and trust what they find there, while the database's owner may write to its parent.
void prepare_state_folder(const std::filesystem::path& folder) {
  std::error_code ignored;
  if (belongs_to_another(folder)) {
    std::filesystem::rename(folder, fmt::format("{}.foreign-{:x}", folder.string(), host::random_u64()), ignored);
  }
  // If this fails, an agent that needs the folder says so. A stop must be tried in any case.
  ::mkdir(folder.c_str(), 0755);
  if (belongs_to_another(folder)) {
    throw std::runtime_error{fmt::format("another user controls {}; remove it", folder.string())};
  }
}

// An agent that fails may print its command line.
host::ProcessResult without_secrets(host::ProcessResult process, const core::Resource& resource) {
  for (const auto& [name, value] : resource.parameters) {
    const bool is_secret =
        std::ranges::any_of(std::array{"pass", "secret", "token", "key"},
                            [&name = name](const char* word) { return name.find(word) != std::string::npos; });
    for (std::string* text : {&process.output, &process.errors}) {
      for (auto at = text->find(value); is_secret && !value.empty() && at != std::string::npos;
           at = text->find(value, at + 3)) {
        text->replace(at, value.size(), "***");
      }
    }
  }
  return process;
}

// IPaddr2 is content with an address on an interface whose cable is out.
ActionResult check_link(const core::Resource& resource) {
  if (const auto address = host::IpAddress::parse(resource.name)) {
    for (const host::InterfaceAddress& entry : host::list_addresses(address->family())) {
      if (const auto link =
              entry.address == *address ? std::optional{host::find_link(entry.interface_index)} : std::nullopt;
          link && !link->is_up) {
        return {ocf::generic_error, fmt::format("the interface {} has no carrier", link->name)};
      }
    }
  }
  return {ocf::success};
}

std::string ocf_action(const ResourceAction& action) {
  if (action.verb == Verb::reload) {
    return action.resource().reload_action;
  }
  return is_check(action.verb) ? "monitor" : to_string(action.verb);
}

ActionResult perform_ocf(const ResourceAction& action, const std::filesystem::path& state_folder,
                         const host::Deadline& deadline) {
  const core::Resource& resource = action.resource();
  Environment environment = environment_for(action);
  environment["HA_RSCTMP"] = state_folder;
  const auto process = call({agent_path(resource.agent), ocf_action(action)}, std::move(environment), deadline);
  if (process.succeeded() && resource.watches_link && (action.verb == Verb::start || action.verb == Verb::monitor)) {
    return check_link(resource);
  }
  return conclude(without_secrets(process, resource), process.exit_code);
}

ActionResult perform_lsb(const ResourceAction& action, const host::Deadline& deadline) {
  constexpr int lsb_stopped = 3;
  constexpr int command_not_found = 127;
  const std::string verb = is_check(action.verb) ? "status" : to_string(action.verb);
  const auto process = call({action.resource().agent, verb}, environment_for(action), deadline);
  if (is_check(action.verb) && process.exit_code == lsb_stopped) {
    return conclude(process, ocf::not_running);
  }
  if (action.verb == Verb::probe && process.exit_code == command_not_found) {
    return conclude(process, ocf::not_installed);
  }
  const bool means_the_same = process.exit_code == ocf::success || process.exit_code == ocf::not_installed;
  return conclude(process, means_the_same ? process.exit_code : ocf::generic_error);
}

ActionResult perform_systemd(const ResourceAction& action, const host::Deadline& deadline) {
  const std::string& unit = action.resource().agent;
  if (!is_check(action.verb)) {
    // For these verbs systemctl exits as LSB prescribes, and so as OCF does: 5 is "not installed".
    const auto process =
        call({"systemctl", "--no-ask-password", to_string(action.verb), "--", unit}, base_environment(), deadline);
    return conclude(process, process.exit_code);
  }
  const auto process =
      call({"systemctl", "show", "--property=ActiveState", "--value", "--", unit}, base_environment(), deadline);
  if (!process.succeeded()) {
    return conclude(process, ocf::generic_error);
  }
  const std::string state = host::one_line(host::trim(process.output));
  if (state == "active" || state == "reloading") {
    return {ocf::success};
  }
  return {state == "inactive" || state == "failed" ? ocf::not_running : ocf::generic_error,
          host::shorten(fmt::format("the unit {} is {}", unit, state), max_detail_bytes)};
}

}  // namespace

ActionResult perform(const ResourceAction& action, const std::filesystem::path& state_folder,
                     const std::stop_token& stop) {
  const host::Deadline deadline{action.timeout(), stop};
  switch (action.resource().standard) {
    case core::Standard::ocf:
      prepare_state_folder(state_folder);
      return perform_ocf(action, state_folder, deadline);
    case core::Standard::lsb:
      return perform_lsb(action, deadline);
    case core::Standard::systemd:
      return perform_systemd(action, deadline);
  }
  return {ocf::unimplemented, "unknown standard"};
}

std::optional<config::AgentMetadata> describe_agent(const std::string& agent) {
  const auto process = call({agent_path(agent), "meta-data"}, base_environment(), host::Deadline{metadata_timeout});
  return process.succeeded() ? config::parse_agent_metadata(process.output) : std::nullopt;
}

}  // namespace efm::services
