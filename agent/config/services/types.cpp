#include "config/services/types.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/files/checksum.h"
#include "host/net/ip_address.h"

namespace efm::config {
namespace {

using namespace std::chrono_literals;

// The types that rgmanager orders among the children of an element.
struct ChildOrder {
  std::vector<std::string_view> start;
  std::vector<std::string_view> stop;
};

const ChildOrder& child_order(std::string_view parent) {
  static const ChildOrder in_group{
      {"lvm", "fs", "clusterfs", "netfs", "nfsexport", "nfsclient", "ip", "smb", "script"},
      {"script", "ip", "smb", "nfsclient", "nfsexport", "netfs", "clusterfs", "fs", "lvm"}};
  static const ChildOrder in_mount{{"fs", "clusterfs", "nfsexport"}, {"nfsexport", "clusterfs", "fs"}};
  static const ChildOrder in_nfs_server{{"nfsclient", "ip"}, {"ip", "nfsclient"}};
  static const ChildOrder as_written;
  if (parent == "service" || parent == "vm" || parent == "resourcegroup") {
    return in_group;
  }
  if (parent == "fs" || parent == "clusterfs") {
    return in_mount;
  }
  return parent == "nfsserver" ? in_nfs_server : as_written;
}

// Of "rw,fsid=7", the option "rw" is empty and "fsid" is "7".
std::optional<std::string> find_option(const std::optional<std::string>& options, std::string_view name) {
  const std::string text = options.value_or("");
  for (const std::string_view option : split_at(',', text)) {
    const std::size_t equals = std::min(option.find('='), option.size());
    if (trim_blanks(option.substr(0, equals)) == name) {
      return std::string{trim_blanks(option.substr(std::min(equals + 1, option.size())))};
    }
  }
  return std::nullopt;
}

// One resource while its attributes are turned into its agent's parameters.
struct Translation {
  XmlElement& element;
  Inheritance& inheritance;
  core::Resource resource;

  void use(std::string_view agent) { resource.agent = fmt::format("heartbeat/{}", agent); }

  void set(const char* parameter, const std::optional<std::string>& value) {
    if (value) {
      resource.parameters[parameter] = *value;
    }
  }

  void copy(const char* attribute, const char* parameter) { set(parameter, element.text(attribute)); }

  void differs(std::string_view how) const {
    element.warn(fmt::format("unlike under rgmanager, the {} {} {}", resource.type, in_quotes(resource.name), how));
  }

  std::string required(const char* attribute) {
    const auto value = element.text(attribute);
    if (!value) {
      element.error(fmt::format("<{}> needs the attribute {}.", resource.type, attribute));
    }
    return value.value_or("");
  }

  std::optional<std::string> own_or_inherited(const char* attribute) {
    if (const auto own = element.text(attribute)) {
      inheritance[attribute] = *own;
    }
    const auto found = inheritance.find(attribute);
    return found == inheritance.end() ? std::nullopt : std::optional{found->second};
  }
};

void translate_ip(Translation& to) {
  to.use("IPaddr2");
  const std::string address = to.resource.name;
  const std::size_t slash = address.find('/');
  to.resource.name = address.substr(0, slash);
  to.set("ip", to.resource.name);
  const auto parsed = host::IpAddress::parse(to.resource.name);
  if (!parsed) {
    to.element.error(fmt::format("{} is not an IPv4 or IPv6 address.", in_quotes(to.resource.name)));
  } else if (slash != std::string::npos) {
    const std::string prefix = address.substr(slash + 1);
    const unsigned longest = parsed->is_v6() ? 128 : 32;
    const bool is_netmask = !parsed->is_v6() && prefix.starts_with("255.") && host::IpAddress::parse(prefix);
    if (const unsigned length = to_number<unsigned>(prefix).value_or(0);
        !is_netmask && (length == 0 || length > longest)) {
      to.element.error(fmt::format("the prefix length in {} must be from 1 to {}.", in_quotes(address), longest));
    }
    to.set("cidr_netmask", prefix);
  }
  to.copy("prefer_interface", "nic");
  to.resource.watches_link = to.element.flag("monitor_link").value_or(true);
}

void translate_mount(Translation& to, const std::string& device) {
  to.use("Filesystem");
  to.set("device", device);
  const std::string mountpoint = to.inheritance["path"] = to.required("mountpoint");
  if (!mountpoint.empty() && !mountpoint.starts_with('/')) {
    to.element.error(fmt::format("mountpoint={} must be an absolute path.", in_quotes(mountpoint)));
  }
  to.set("directory", mountpoint);
  // The agent leaves the type to mount only if it is given none.
  if (to.element.text("fstype") != "auto") {
    to.copy("fstype", "fstype");
  }
  to.copy("options", "options");
  to.set("force_unmount", to.element.flag("force_unmount").value_or(false) ? "safe" : "false");
  if (to.element.flag("force_fsck").value_or(false)) {
    to.set("run_fsck", "force");
  }
  to.own_or_inherited("fsid");
}

// By default rgmanager reads from a file system at depth 10, and writes to it at depth 20.
void check_mount_in_depth(Translation& to, Duration read_interval, Duration write_interval) {
  constexpr Duration timeout = 40s;
  if (to.element.flag("quick_status").value_or(false)) {
    return;
  }
  to.resource.deep_checks.push_back({10, read_interval, timeout});
  if (!find_option(to.element.text("options"), "ro")) {
    to.resource.deep_checks.push_back({20, write_interval, timeout});
  }
}

// The agent knows a label and a UUID only as the options of mount.
std::string block_device(Translation& to) {
  std::string device = to.required("device");
  for (const auto& [tag, option] : {std::pair{"LABEL=", "-L "}, {"UUID=", "-U "}}) {
    if (device.starts_with(tag)) {
      std::erase(device, '"');
      return option + device.substr(std::string_view{tag}.size());
    }
  }
  return device;
}

void translate_fs(Translation& to) {
  translate_mount(to, block_device(to));
  check_mount_in_depth(to, 30s, 1min);
}

// Other nodes may have it mounted at any time, so it is never checked by fsck, and is left mounted unless told
// otherwise.
void translate_clusterfs(Translation& to) {
  translate_mount(to, block_device(to));
  check_mount_in_depth(to, 5min, 10min);
  if (!to.resource.parameters.contains("fstype")) {
    to.set("run_fsck", "no");
  }
  to.resource.shared = true;
  to.resource.stays = !to.element.flag("force_unmount").value_or(false);
}

void translate_netfs(Translation& to) {
  const std::string host = to.required("host");
  const auto old_spelling = to.element.text("exportpath");
  const std::string path = old_spelling ? *old_spelling : to.required("export");
  const bool is_cifs = to.element.text("fstype") == "cifs";
  translate_mount(to, is_cifs ? fmt::format("//{}/{}", host, path) : fmt::format("{}:{}", host, path));
  check_mount_in_depth(to, 5min, 10min);
  to.resource.parameters.emplace("fstype", "nfs");
  to.resource.parameters.emplace("options", is_cifs ? "guest" : "sync,soft,noac");
  to.resource.shared = to.resource.stays = to.element.flag("no_unmount").value_or(false);
}

void translate_bind_mount(Translation& to) {
  translate_mount(to, to.required("source"));
  to.set("fstype", "none");
  to.set("options", "bind");
}

void translate_lvm(Translation& to) {
  to.use("LVM-activate");
  to.set("vgname", to.required("vg_name"));
  to.copy("lv_name", "lvname");
  const auto mode = to.element.one_of<const char*>(
      "vg_access_mode",
      {{"system_id", "system_id"}, {"tagging", "tagging"}, {"lvmlockd", "lvmlockd"}, {"clvmd", "clvmd"}});
  if (!mode) {
    to.differs(
        "is activated by its system ID. A volume group that was set up for rgmanager needs "
        "vg_access_mode=\"tagging\", or \"clvmd\" if it is clustered.");
  }
  to.set("vg_access_mode", mode.value_or("system_id"));
  to.copy("tag", "tag");
}

void translate_nfsclient(Translation& to) {
  to.use("exportfs");
  to.set("clientspec", to.required("target"));
  to.copy("options", "options");
  const auto path = to.own_or_inherited("path");
  if (!path) {
    to.element.error("<nfsclient> needs a path. Give it one, or put it inside a file system.");
    return;
  }
  to.set("directory", path);
  // The agent insists on an fsid, and puts it in the place of the one among the options.
  to.set("fsid", to.own_or_inherited("fsid"));
  to.set("fsid", find_option(to.element.text("options"), "fsid"));
  if (!to.resource.parameters.contains("fsid")) {
    const std::string fsid = std::to_string(host::checksum(*path) / 2 + 1);
    to.set("fsid", fsid);
    to.differs(fmt::format("exports {} with fsid={}, because it needs one and has none. Clients must mount it afresh.",
                           in_quotes(*path), fsid));
  }
  // One client is often referred to below several file systems.
  to.resource.name += "@" + *path;
}

void translate_nfsserver(Translation& to) {
  to.use("nfsserver");
  const std::string folder = to.element.text("nfspath").value_or(".clumanager/nfs");
  if (const auto path = to.own_or_inherited("path")) {
    to.set("nfs_shared_infodir", *path + "/" + folder);
  }
}

void translate_apache(Translation& to) {
  to.use("apache");
  const std::filesystem::path root = to.element.text("server_root").value_or("/etc/httpd");
  to.set("configfile", (root / to.element.text("config_file").value_or("conf/httpd.conf")).string());
  to.copy("httpd", "httpd");
  to.copy("httpd_options", "options");
  to.differs("listens where its configuration says, and not on the group's addresses. It must serve a status page.");
}

void translate_mysql(Translation& to) {
  to.use("mysql");
  to.copy("config_file", "config");
  to.copy("mysqld_options", "additional_parameters");
  to.copy("datadir", "datadir");
  to.differs(
      "is not bound to the group's address, and takes its data directory from the attribute datadir "
      "(/var/lib/mysql by default) and not from its configuration.");
}

void translate_vm(Translation& to) {
  to.use("VirtualDomain");
  const std::string folders = to.element.text("path").value_or("/etc/libvirt/qemu");
  const std::string in_folder = fmt::format("{}/{}.xml", folders.substr(0, folders.find(':')), to.resource.name);
  to.set("config", to.element.text("xmlfile").value_or(in_folder));
  if (to.element.text("hypervisor_uri") != "auto") {
    to.copy("hypervisor_uri", "hypervisor");
  }
  to.differs("never migrates. It moves by a shutdown and a boot.");
}

void translate_script(Translation& to) {
  to.resource.standard = core::Standard::lsb;
  to.resource.agent = to.required("file");
  if (!to.resource.agent.empty() && !to.resource.agent.starts_with('/')) {
    to.element.error(fmt::format("file={} must be an absolute path.", in_quotes(to.resource.agent)));
  }
  to.set("name", to.resource.name);
  to.set("file", to.resource.agent);
  to.set("service_name", to.own_or_inherited("service_name"));
}

void translate_systemd(Translation& to) {
  to.resource.standard = core::Standard::systemd;
  to.resource.agent = to.element.text("unit").value_or(to.resource.name);
  if (to.resource.agent.find_first_of("*?[ /") != std::string::npos) {
    to.element.error(fmt::format("{} is not the name of one unit.", in_quotes(to.resource.agent)));
  }
}

void translate_samba(Translation& to) {
  to.resource.standard = core::Standard::systemd;
  to.resource.agent = "smbd.service";
  to.differs("is the host's smbd.service, and not a server with a configuration of its own.");
}

// "/a/path", "ocf:heartbeat:Dummy", "heartbeat:Dummy" or "Dummy".
void translate_ocf(Translation& to) {
  std::string agent = to.required("agent");
  to.resource.parameters = to.element.take_rest();
  if (!agent.starts_with('/')) {
    if (agent.starts_with("ocf:")) {
      agent.erase(0, agent.find_first_not_of(':', 3));
    }
    if (agent.find('/') != std::string::npos || agent.starts_with('.') || std::ranges::count(agent, ':') > 1) {
      to.element.error(fmt::format("agent={} must be PROVIDER:TYPE or an absolute path.", in_quotes(agent)));
    }
    const std::size_t colon = agent.find(':');
    agent = colon == std::string::npos ? "heartbeat/" + agent : agent.replace(colon, 1, "/");
  }
  to.resource.agent = agent;
}

// Any other element is the name of a stock agent.
void translate_other(Translation& to) {
  to.use(to.resource.type);
  to.resource.parameters = to.element.take_rest();
}

}  // namespace

const char* primary_attribute(std::string_view type) {
  if (type == "SAPInstance") {
    return "InstanceName";
  }
  if (type == "SAPDatabase") {
    return "SID";
  }
  return type == "ip" ? "address" : "name";
}

bool is_shareable(std::string_view type) {
  return type == "script" || type == "systemd" || type == "clusterfs" || type == "netfs" || type == "nfsexport" ||
         type == "nfsclient";
}

bool ran_without_timeouts(std::string_view type) {
  constexpr auto types =
      std::to_array<std::string_view>({"script", "fs", "clusterfs", "netfs", "bind-mount", "lvm", "nfsclient",
                                       "nfsserver", "apache", "mysql", "smb", "samba", "vm"});
  return std::ranges::count(types, type) > 0;
}

// A type without a level of its own starts last and stops first.
int start_level(std::string_view parent, std::string_view type) {
  const auto& types = child_order(parent).start;
  return static_cast<int>(std::ranges::find(types, type) - types.begin());
}

int stop_level(std::string_view parent, std::string_view type) {
  const auto& types = child_order(parent).stop;
  const auto found = std::ranges::find(types, type);
  return found == types.end() ? -1 : static_cast<int>(found - types.begin());
}

std::optional<core::Resource> translate_resource(XmlElement& element, const std::string& name,
                                                 Inheritance& inheritance) {
  static const std::map<std::string, void (*)(Translation&)> translators{{"ip", translate_ip},
                                                                         {"fs", translate_fs},
                                                                         {"clusterfs", translate_clusterfs},
                                                                         {"bind-mount", translate_bind_mount},
                                                                         {"netfs", translate_netfs},
                                                                         {"lvm", translate_lvm},
                                                                         {"nfsclient", translate_nfsclient},
                                                                         {"apache", translate_apache},
                                                                         {"mysql", translate_mysql},
                                                                         {"nfsserver", translate_nfsserver},
                                                                         {"vm", translate_vm},
                                                                         {"script", translate_script},
                                                                         {"systemd", translate_systemd},
                                                                         {"smb", translate_samba},
                                                                         {"samba", translate_samba},
                                                                         {"ocf", translate_ocf}};
  Translation translation{element, inheritance, {.type = element.tag(), .name = name}};
  if (element.tag() == "nfsexport") {
    translation.own_or_inherited("path");
    translation.own_or_inherited("fsid");
    translation.differs("does not start or watch the NFS server. Have that run on every node, or use <nfsserver>.");
    return std::nullopt;
  }
  const auto found = translators.find(element.tag());
  (found == translators.end() ? translate_other : found->second)(translation);
  if (primary_attribute(element.tag()) != std::string_view{"name"} && found == translators.end()) {
    translation.set(primary_attribute(element.tag()), name);
  }
  return std::move(translation.resource);
}

}  // namespace efm::config
