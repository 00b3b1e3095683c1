#include "readiness/host_checks.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/capability.h>
#include <net/if.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <set>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/net/netlink.h"
#include "host/net/tcp_segments.h"
#include "host/process/account.h"
#include "host/text.h"

namespace efm::readiness {
namespace {

// Beside a second copy of the record.
constexpr std::uint64_t spare_state_bytes = std::uint64_t{32} * 1024;
constexpr std::size_t max_interpreter_line_bytes = 256;

std::optional<std::string> why_not_executable(const std::filesystem::path& path) {
  struct stat status {};
  if (::faccessat(AT_FDCWD, path.c_str(), X_OK, AT_EACCESS) != 0 || ::stat(path.c_str(), &status) != 0) {
    return host::error_text(errno);
  }
  return S_ISREG(status.st_mode) ? std::nullopt : std::optional{host::error_text(EISDIR)};
}

// The words after "#!"; none unless it is a script. A carriage return is a part of a word, as it is for the kernel.
std::vector<std::string> interpreter_of(const std::filesystem::path& path) {
  const host::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  std::string line(max_interpreter_line_bytes, '\0');
  line.resize(static_cast<std::size_t>(std::max<ssize_t>(::read(file.get(), line.data(), line.size()), 0)));
  if (!line.starts_with("#!")) {
    return {};
  }
  line = line.substr(2, line.find('\n') - 2);
  std::ranges::replace(line, '\t', ' ');
  std::vector<std::string> words;
  for (const std::string_view word : split_at(' ', line)) {
    if (!word.empty()) {
      words.emplace_back(word);
    }
  }
  return words;
}

std::optional<std::filesystem::path> find_program(const std::filesystem::path& name, std::string_view folders) {
  if (name.has_parent_path()) {
    return name;
  }
  for (const std::string_view folder : split_at(':', folders)) {
    if (!why_not_executable(folder / name)) {
      return folder / name;
    }
  }
  return std::nullopt;
}

core::Concern lost_link(const NodeName& self, const std::string& what, const char* cure) {
  return {.check = check::client_link,
          .node = self,
          .cause = fmt::format("No client can reach {}: {}.", self, what),
          .cure = cure,
          .spoils_promotion = true,
          .is_cut_off = true};
}

void check_carrier(const NodeName& self, unsigned interface_index, Concerns& concerns) {
  if (const host::Link link = host::find_link(interface_index); !link.is_up) {
    concerns.push_back(lost_link(self, fmt::format("its interface {} is down or has no link", link.name),
                                 "Check its cable and its switch port, and bring it up."));
  }
}

// A sandbox may forbid these kinds of socket, and a kernel may lack them. Nothing is sent.
void check_vip_clients(const config::Settings& settings, Concerns& concerns) {
  // Neither can begin while the agent runs, and the trial is too costly to repeat every few seconds.
  static std::atomic<bool> has_passed = false;
  if (has_passed) {
    return;
  }
  try {
    const host::IpAddress loopback = host::IpAddress::parse("127.0.0.1").value();
    host::has_open_connection(loopback, settings.database.port);
    host::tickle(loopback, {});
    const host::Refuser refuser(loopback, "lo");
    has_passed = true;
  } catch (const std::system_error& failure) {
    concerns.push_back(
        {.check = check::vip_clients,
         .node = settings.node.name,
         .cause = fmt::format("Clients may hang when the virtual IP moves to or from {}, whose agent {}.",
                              settings.node.name, failure.what()),
         .cure = "Allow the agent AF_NETLINK, AF_PACKET and raw sockets, and load the kernel's module tcp_diag."});
  }
}

// An address that is routed to the node lies in none of its networks, and may be on any interface.
void check_vip_network(const NodeName& self, const config::VirtualIpSettings& vip, unsigned interface_index,
                       Concerns& concerns) {
  const auto address = host::IpAddress::parse(vip.address);
  if (!address) {
    return;
  }
  std::set<unsigned> in_its_network;
  for (const host::InterfaceAddress& entry : host::list_addresses(address->family())) {
    const host::Subnet network{entry.address, static_cast<unsigned>(entry.prefix_length)};
    if (entry.address != *address && network.contains(*address)) {
      in_its_network.insert(entry.interface_index);
    }
  }
  if (!in_its_network.empty() && !in_its_network.contains(interface_index)) {
    concerns.push_back({.check = check::vip_interface,
                        .node = self,
                        .cause = fmt::format("On {}, the network of the virtual IP is at {}, and not at {}.", self,
                                             host::find_link(*in_its_network.begin()).name, vip.interface),
                        .cure = "Correct virtual.ip.interface there, and restart the agent.",
                        .spoils_promotion = true});
  }
}

}  // namespace

std::optional<std::string> why_not_runnable(const std::filesystem::path& program) {
  const char* folders = std::getenv("PATH");
  return why_not_runnable(program, folders != nullptr ? folders : "/bin:/usr/bin");
}

std::optional<std::string> why_not_runnable(const std::filesystem::path& program, std::string_view folders) {
  const auto path = find_program(program, folders);
  if (!path) {
    return fmt::format("it is not in the PATH {}", folders);
  }
  if (auto reason = why_not_executable(*path)) {
    return reason;
  }
  const std::vector<std::string> words = interpreter_of(*path);
  if (const auto reason = words.empty() ? std::nullopt : why_not_executable(words[0])) {
    return fmt::format("its interpreter {}: {}", host::one_line(words[0]), *reason);
  }
  const bool is_found_by_env = words.size() == 2 && words[0].ends_with("/env") && !words[1].starts_with('-');
  if (is_found_by_env && !find_program(words[1], folders)) {
    return fmt::format("its interpreter {} is not in the PATH {}", host::one_line(words[1]), folders);
  }
  return std::nullopt;
}

std::optional<std::string> why_not_writable(const std::filesystem::path& folder) {
  struct statvfs disk {};
  if (::faccessat(AT_FDCWD, folder.c_str(), W_OK | X_OK, AT_EACCESS) != 0 || ::statvfs(folder.c_str(), &disk) != 0) {
    return host::error_text(errno);
  }
  struct stat record {};
  ::stat((folder / "record").c_str(), &record);
  const std::uint64_t free_bytes = std::uint64_t{disk.f_frsize} * (host::is_root() ? disk.f_bfree : disk.f_bavail);
  // A file system without a limit gives its size, or its number of inodes, as 0.
  const bool is_full = disk.f_blocks > 0 && free_bytes < static_cast<std::uint64_t>(record.st_size) + spare_state_bytes;
  return is_full || (disk.f_files > 0 && disk.f_ffree == 0) ? std::optional{host::error_text(ENOSPC)} : std::nullopt;
}

std::optional<std::string> why_wrong_user(const config::Settings& settings) {
  if (!settings.hosts_database() || host::is_root()) {
    return std::nullopt;
  }
  const config::DatabaseSettings& database = settings.database;
  struct stat status {};
  // The folder may be out of this user's sight, or still be a bare mount point.
  const bool has_owner = ::stat(database.data_dir.c_str(), &status) == 0 && status.st_uid != 0;
  if (has_owner ? status.st_uid == ::geteuid() : database.service_owner.empty()) {
    return std::nullopt;
  }
  const std::string user = host::current_account().name;
  const std::string owner = has_owner ? host::owner_of(database.data_dir).name : database.service_owner;
  if (owner == user) {
    return std::nullopt;
  }
  return fmt::format("The agent on {} runs as the user {}, but its database belongs to {}{}.", settings.node.name, user,
                     owner, owner == database.service_owner ? " (db.service.owner)" : "");
}

void check_user(const config::Settings& settings, Concerns& concerns) {
  if (const auto fault = why_wrong_user(settings)) {
    concerns.push_back({.check = check::privileges,
                        .node = settings.node.name,
                        .cause = *fault,
                        .cure = cure_for_wrong_user,
                        .spoils_promotion = true,
                        .spoils_return = true});
  }
}

void check_hooks(const config::Settings& settings, Concerns& concerns) {
  struct Hook {
    const char* property;
    const config::CommandLine& command;
    bool leads_to_primary = false;  // A promotion waits for it, or clients may find the new primary only through it.
  };
  const config::ScriptSettings& scripts = settings.scripts;
  const auto hooks = std::to_array<Hook>({{"script.fence", scripts.fence, true},
                                          {"script.post.promotion", scripts.post_promotion, true},
                                          {"script.load.balancer.attach", scripts.load_balancer_attach, true},
                                          {"script.load.balancer.detach", scripts.load_balancer_detach},
                                          {"script.remote.pre.promotion", scripts.remote_pre_promotion},
                                          {"script.remote.post.promotion", scripts.remote_post_promotion},
                                          {"script.pre.switchover", scripts.pre_switchover},
                                          {"script.post.switchover", scripts.post_switchover},
                                          {"script.db.failure", scripts.database_failure},
                                          {"script.primary.isolated", scripts.primary_isolated},
                                          {"script.resumed", scripts.resumed},
                                          {"script.custom.monitor", settings.custom_monitor.script},
                                          {"script.notification", settings.notification.script},
                                          {"script.db.password", settings.database.password.script}});
  const auto examine = [&](const Hook& hook) {
    if (const auto reason = hook.command.empty() ? std::nullopt : why_not_runnable(hook.command[0])) {
      concerns.push_back(
          {.check = &hook.command == &scripts.fence ? check::fence_script : check::hooks,
           .node = settings.node.name,
           .cause = fmt::format("The hook {} cannot run on {}: {}.", hook.command[0], settings.node.name, *reason),
           .cure = fmt::format("Install it and let the agent's user execute it, or correct {}.", hook.property),
           .spoils_promotion = hook.leads_to_primary});
    }
  };
  std::ranges::for_each(hooks, examine);
  if (settings.pgpool.enabled) {
    examine({"pgpool.bin", {settings.pgpool.bin_dir / "pcp_attach_node"}, true});
  }
}

void check_state_folder(const config::Settings& settings, Concerns& concerns) {
  if (const auto reason = why_not_writable(settings.directories.state)) {
    concerns.push_back({.check = check::state_folder,
                        .node = settings.node.name,
                        .cause = fmt::format("The agent on {} cannot write to its state.dir {}: {}.",
                                             settings.node.name, settings.directories.state.string(), *reason),
                        .cure = "Make room there, and let the agent's user write.",
                        .spoils_vote = true});
  }
}

void check_links(const config::Settings& settings, Concerns& concerns) {
  const NodeName& self = settings.node.name;
  if (!settings.hosts_database()) {
    return;
  }
  if (const config::VirtualIpSettings& vip = settings.virtual_ip; !vip.address.empty()) {
    if (const unsigned index = ::if_nametoindex(vip.interface.c_str()); index != 0) {
      check_vip_network(self, vip, index, concerns);
      return check_carrier(self, index, concerns);
    }
    concerns.push_back({.check = check::vip_interface,
                        .node = self,
                        .cause = fmt::format("{} has no interface {} for the virtual IP.", self, vip.interface),
                        .cure = "Correct virtual.ip.interface there, and restart the agent.",
                        .spoils_promotion = true});
    return;
  }
  // Without a virtual IP, clients use the node's own address. A name or a wildcard does not tell its interface.
  const auto address = host::IpAddress::parse(settings.node.bind.host);
  if (!address || std::ranges::all_of(address->bytes(), [](std::uint8_t byte) { return byte == 0; })) {
    return;
  }
  const std::vector<host::InterfaceAddress> entries = host::list_addresses(address->family());
  if (const auto own = std::ranges::find(entries, *address, &host::InterfaceAddress::address); own != entries.end()) {
    check_carrier(self, own->interface_index, concerns);
  } else if (!address->to_string().starts_with("127.")) {
    concerns.push_back(lost_link(self, fmt::format("none of its interfaces has the address {}", address->to_string()),
                                 "Bring that address up again."));
  }
}

void check_privileges(const config::Settings& settings, Concerns& concerns) {
  if (!settings.hosts_database() || settings.virtual_ip.address.empty()) {
    return;
  }
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  if (::syscall(SYS_capget, &header, sets.data()) != 0) {
    host::throw_errno("cannot read the agent's capabilities");
  }
  constexpr std::uint32_t needed = (1U << CAP_NET_ADMIN) | (1U << CAP_NET_RAW);
  if ((sets[0].effective & needed) != needed) {
    concerns.push_back(
        {.check = check::privileges,
         .node = settings.node.name,
         .cause = fmt::format("The agent on {} lacks CAP_NET_ADMIN or CAP_NET_RAW, so it cannot take the virtual IP.",
                              settings.node.name),
         .cure = "Start it through efm-agent@.service, or as root.",
         .spoils_promotion = true});
  } else {
    check_vip_clients(settings, concerns);
  }
}

}  // namespace efm::readiness
