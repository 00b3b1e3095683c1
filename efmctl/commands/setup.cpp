#include "efmctl/commands/setup.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <map>
#include <stdexcept>

#include "config/properties/compare.h"
#include "config/properties/loader.h"
#include "config/properties/nodes_file.h"
#include "config/properties/properties_file.h"
#include "config/secrets/cipher.h"
#include "config/syntax/text.h"
#include "config/syntax/text_file.h"
#include "efmctl/agent_user.h"
#include "host/loop/clock.h"
#include "mesh/certificates.h"
#include "mesh/tls.h"
#include "mesh/x509.h"

namespace efm::ctl {
namespace {

std::string read_new_password(const Arguments& arguments, const Console& console) {
  if (arguments.has("from-env")) {
    const char* password = std::getenv("EFMPASS");
    if (password == nullptr || *password == '\0') {
      throw std::runtime_error("EFMPASS is not set. Put the password in it, or leave --from-env out.");
    }
    return password;
  }
  const std::optional<std::string> password = console.ask_secret("Password:");
  if (!password || password->empty()) {
    throw std::runtime_error("no password was given.");
  }
  if (console.ask_secret("The same again:") != password) {
    throw std::runtime_error("the two passwords differ.");
  }
  return *password;
}

// The users of the agents that have a key in `folder`, by that key's file.
std::map<config::Path, host::Account> users_of_keys(const config::Path& folder) {
  std::map<config::Path, host::Account> users;
  for (const config::Path& place : {config::Path{config::default_config_folder}, folder.parent_path(), folder}) {
    std::error_code missing;
    for (const config::Path& file : std::filesystem::directory_iterator{place, missing}) {
      // Anybody can put a file in a folder such as /tmp, and must not get a key by that.
      const auto permissions = std::filesystem::status(place, missing).permissions();
      if (file.extension() != ".properties" ||
          (permissions & std::filesystem::perms::others_write) != std::filesystem::perms::none) {
        continue;
      }
      const config::Settings settings = config::load(file.string()).settings;
      if (const auto user = agent_user(settings); user && settings.tls.key_file.parent_path() == folder) {
        users.emplace(settings.tls.key_file, *user);
      }
    }
  }
  return users;
}

// A key is for its owner's eyes only, so one that stayed with root would keep its agent from starting.
void hand_keys_to_agents(const config::Path& dir, const std::vector<std::string>& addresses,
                         std::optional<host::Account> owner, const Console& console) {
  const config::Path folder = (std::filesystem::absolute(dir) / "").lexically_normal().parent_path();
  const auto users = owner ? std::map<config::Path, host::Account>{} : users_of_keys(folder);
  if (!owner && host::owner_of(folder).uid != 0) {
    owner = host::owner_of(folder);
  } else if (!owner && users.empty() && folder == config::default_tls_folder) {
    owner = host::find_account("postgres");
  }
  for (const std::string& address : addresses) {
    const config::Path key = folder / (address + ".key");
    if (const auto user = users.contains(key) ? users.at(key) : owner) {
      give_file_to(key, user->uid);
      console.say(fmt::format("Gave {} to {}.", key.string(), user->name));
    }
  }
}

void warn_of_certificate(const config::Path& file, const std::function<mesh::Expiry()>& load, const Console& console) {
  try {
    if (const mesh::Expiry expiry = load(); expiry.is_near(host::wall_now())) {
      console.complain(fmt::format("warning: {}: {}. Renew it.", file.string(), expiry.describe(host::wall_now())));
    }
  } catch (const std::runtime_error& error) {
    console.complain(fmt::format("warning: {}.", error.what()));
  }
}

// Only warnings, because the properties may be meant for another host or another user.
void warn_of_certificates(const config::Settings& settings, const Console& console) {
  const config::TlsSettings& tls = settings.tls;
  const auto load_for_agents = [&] {
    return mesh::load_tls({tls.ca_file, tls.cert_file, tls.key_file}, settings.node.name).end();
  };
  warn_of_certificate(tls.cert_file, load_for_agents, console);

  if (const config::HttpSettings& http = settings.http; !http.address.host.empty() && !http.cert_file.empty()) {
    const auto load_for_https = [&] {
      return mesh::earliest_expiry(mesh::read_identity(http.cert_file, http.key_file).chain);
    };
    warn_of_certificate(http.cert_file, load_for_https, console);
  }
}

}  // namespace

Exit check_config(const Arguments& arguments, const Console& console) {
  const config::Loaded loaded = config::load(arguments.cluster());
  console.report(loaded.diagnostics);
  if (!loaded.ok()) {
    return Exit::failure;
  }
  warn_of_certificates(loaded.settings, console);
  config::PropertyValues values = config::values_in_force(loaded.settings);
  values["nodes"] = config::join(config::split_at_blanks(config::format_nodes(loaded.settings.peers)), " ");
  for (const auto& [name, value] : values) {
    console.say(fmt::format("{}={}", name, config::escape_value(value)));
  }
  return Exit::success;
}

Exit encrypt_password(const Arguments& arguments, const Console& console) {
  // The file may be unfinished or not written yet, but one that cannot be read may name another key file.
  const config::Settings settings = config::load(arguments.cluster()).settings;
  if (config::Diagnostics faults; std::filesystem::exists(settings.files.properties) &&
                                  !config::read_text_file(settings.files.properties, faults)) {
    throw std::runtime_error(to_string(faults.errors));
  }
  const std::string password = read_new_password(arguments, console);
  const config::Path key_file = settings.password_key_file();
  if (config::create_key_file(key_file, agent_user(settings))) {
    console.complain(
        fmt::format("Created the key file {}. Copy it to every node that is to use the value.", key_file.string()));
  }
  const std::string ciphertext = config::encrypt(password, key_file);
  if (arguments.has("from-env")) {
    console.say(ciphertext);
  } else {
    console.say(fmt::format("Put this line in {}:\n\ndb.password.encrypted={}", settings.files.properties.string(),
                            ciphertext));
  }
  return Exit::success;
}

Exit make_certs(const Arguments& arguments, const Console& console) {
  std::vector<std::string> addresses = arguments.all("ADDRESS");
  std::ranges::transform(addresses, addresses.begin(), config::parse_node_name);
  const std::optional<host::Account> owner = host::find_account(arguments.get("owner"));
  if (arguments.has("owner") && (!owner || (!host::is_root() && owner->uid != host::current_account().uid))) {
    throw std::runtime_error(fmt::format("the keys cannot belong to {}: {}.", config::in_quotes(arguments.get("owner")),
                                         owner ? "only root can give files away" : "there is no such user"));
  }
  for (const config::Path& file : mesh::make_certificates(arguments.get("DIR"), addresses)) {
    console.say("Wrote " + file.string());
  }
  if (host::is_root()) {
    hand_keys_to_agents(arguments.get("DIR"), addresses, owner, console);
  }
  console.say(
      "Each node needs ca.crt and its own .crt and .key, which its agent's user must be able to read. Keep ca.key "
      "safe: it signs further nodes.");
  return Exit::success;
}

}  // namespace efm::ctl
