#include "config/services/types.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/syntax/text.h"

namespace efm::config {
namespace {

constexpr auto types_in_start_order = std::to_array<std::string_view>(
    {"lvm", "fs", "clusterfs", "netfs", "nfsexport", "nfsclient", "ip", "smb", "script"});
constexpr auto types_in_stop_order = std::to_array<std::string_view>(
    {"script", "ip", "smb", "nfsclient", "nfsexport", "netfs", "clusterfs", "fs", "lvm"});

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
  if (slash != std::string::npos) {
    to.set("cidr_netmask", address.substr(slash + 1));
  }
  to.copy("prefer_interface", "nic");
}

void translate_mount(Translation& to, const std::string& device, const std::string& default_type) {
  to.use("Filesystem");
  to.set("device", device);
  to.inheritance["path"] = to.required("mountpoint");
  to.set("directory", to.inheritance["path"]);
  to.set("fstype", to.element.text("fstype").value_or(default_type));
  to.copy("options", "options");
  to.set("force_unmount", to.element.flag("force_unmount").value_or(false) ? "safe" : "false");
  if (to.element.flag("force_fsck").value_or(false)) {
    to.set("run_fsck", "force");
  }
  to.own_or_inherited("fsid");
}

void translate_fs(Translation& to) {
  translate_mount(to, to.required("device"), "auto");
}

void translate_netfs(Translation& to) {
  const std::string host = to.required("host");
  const auto old_spelling = to.element.text("exportpath");
  const std::string path = old_spelling ? *old_spelling : to.required("export");
  const bool is_cifs = to.element.text("fstype") == "cifs";
  translate_mount(to, is_cifs ? fmt::format("//{}/{}", host, path) : fmt::format("{}:{}", host, path), "nfs");
}

void translate_lvm(Translation& to) {
  to.use("LVM-activate");
  to.set("vgname", to.required("vg_name"));
  to.copy("lv_name", "lvname");
  to.set("vg_access_mode", to.element.text("vg_access_mode").value_or("system_id"));
  to.copy("tag", "tag");
}

void translate_nfsclient(Translation& to) {
  to.use("exportfs");
  to.set("clientspec", to.required("target"));
  to.copy("options", "options");
  to.set("fsid", to.own_or_inherited("fsid"));
  const auto path = to.own_or_inherited("path");
  if (!path) {
    to.element.error("<nfsclient> needs a path. Give it one, or put it inside a file system.");
    return;
  }
  to.set("directory", path);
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
}

void translate_mysql(Translation& to) {
  to.use("mysql");
  to.copy("config_file", "config");
  to.copy("mysqld_options", "additional_parameters");
}

void translate_vm(Translation& to) {
  to.use("VirtualDomain");
  const std::string folders = to.element.text("path").value_or("/etc/libvirt/qemu");
  const std::string in_folder = fmt::format("{}/{}.xml", folders.substr(0, folders.find(':')), to.resource.name);
  to.set("config", to.element.text("xmlfile").value_or(in_folder));
  to.copy("hypervisor_uri", "hypervisor");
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

// A type without a level of its own starts last and stops first.
int start_level(std::string_view type) {
  return static_cast<int>(std::ranges::find(types_in_start_order, type) - types_in_start_order.begin());
}

int stop_level(std::string_view type) {
  const auto* const found = std::ranges::find(types_in_stop_order, type);
  return found == types_in_stop_order.end() ? -1 : static_cast<int>(found - types_in_stop_order.begin());
}

std::optional<core::Resource> translate_resource(XmlElement& element, const std::string& name,
                                                 Inheritance& inheritance) {
  static const std::map<std::string, void (*)(Translation&)> translators{
      {"ip", translate_ip},         {"fs", translate_fs},         {"clusterfs", translate_fs},
      {"netfs", translate_netfs},   {"lvm", translate_lvm},       {"nfsclient", translate_nfsclient},
      {"apache", translate_apache}, {"mysql", translate_mysql},   {"nfsserver", translate_nfsserver},
      {"vm", translate_vm},         {"script", translate_script}, {"systemd", translate_systemd},
      {"smb", translate_samba},     {"samba", translate_samba},   {"ocf", translate_ocf}};
  Translation translation{element, inheritance, {.type = element.tag(), .name = name}};
  if (element.tag() == "nfsexport") {
    translation.own_or_inherited("path");
    translation.own_or_inherited("fsid");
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
