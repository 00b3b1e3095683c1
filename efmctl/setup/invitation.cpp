#include "efmctl/setup/invitation.h"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <stdexcept>

#include "config/properties/nodes_file.h"
#include "config/secrets/base64.h"
#include "config/syntax/text.h"
#include "config/syntax/text_file.h"
#include "core/base/text.h"
#include "host/loop/clock.h"

namespace efm::ctl::setup {
namespace {

constexpr std::string_view invitation_format = "1";
constexpr std::size_t invitation_width = 64;
// In the year 2200, which every clock's type can hold.
constexpr std::int64_t latest_expiry_seconds = 7'258'118'400;

void require_intact(bool holds, std::string_view what) {
  if (!holds) {
    throw std::runtime_error(fmt::format("the invitation is damaged: {}. Copy it again, or make a new one.", what));
  }
}

void require_small(std::size_t bytes) {
  if (bytes > max_invitation_bytes) {
    throw std::runtime_error(
        fmt::format("this is too large for an invitation, which has at most {} KB.", max_invitation_bytes / 1024));
  }
}

// Each field is its name and then its value, both as "LENGTH:BYTES".
std::string counted(std::string_view bytes) {
  return fmt::format("{}:{}", bytes.size(), bytes);
}

std::string take_counted(std::string_view& rest) {
  const std::size_t colon = rest.find(':');
  const auto size = to_number<std::size_t>(rest.substr(0, colon));
  require_intact(colon != std::string_view::npos && size && *size < rest.size() - colon, "a field is cut short");
  std::string bytes{rest.substr(colon + 1, size.value_or(0))};
  rest.remove_prefix(colon + 1 + bytes.size());
  return bytes;
}

TextByName fields_under(const TextByName& fields, std::string_view prefix) {
  TextByName found;
  for (const auto& [name, value] : fields) {
    if (name.starts_with(prefix)) {
      found[name.substr(prefix.size())] = value;
    }
  }
  return found;
}

std::string as_lines(const std::vector<std::string>& items) {
  std::string text;
  for (const std::string& item : items) {
    text += item + '\n';
  }
  return text;
}

std::vector<std::string> from_lines(std::string_view text) {
  const std::vector<std::string_view> lines = split_at('\n', text);
  return {lines.begin(), lines.end()};
}

bool is_file_name(std::string_view name) {
  return !name.empty() && name != "." && name != ".." && !contains(name, "/") &&
         std::ranges::none_of(name, config::is_control);
}

// These names become paths, and must stay inside their folders.
void check_names(const Invitation& invitation) {
  require_intact(is_file_name(invitation.cluster) && invitation.folder.starts_with('/'), "it names no cluster");
  for (const auto& [name, content] : invitation.files) {
    require_intact(is_file_name(name), "a file has no proper name");
  }
  for (const auto& [name, content] : invitation.server_files) {
    require_intact(!name.empty() && std::ranges::all_of(split_at('/', name), is_file_name),
                   "a configuration file has no proper name");
  }
}

void read_addresses(TextByName& fields, Invitation& invitation) {
  config::Diagnostics faults;
  const std::vector<config::Endpoint> node = config::parse_nodes(fields["node"], "", faults);
  invitation.peers = config::parse_nodes(fields["peers"], "", faults);
  // A node without peers would found a cluster of its own.
  const auto is_other = [&](const config::Endpoint& peer) { return peer.host != node.front().host; };
  require_intact(faults.errors.empty() && node.size() == 1 && std::ranges::any_of(invitation.peers, is_other),
                 "its addresses are faulty");
  invitation.node = node.front();
}

std::string deflated(const std::string& bytes) {
  uLongf size = compressBound(bytes.size());
  std::string packed(size, '\0');
  if (compress2(reinterpret_cast<Bytef*>(packed.data()), &size, reinterpret_cast<const Bytef*>(bytes.data()),
                bytes.size(), Z_BEST_COMPRESSION) != Z_OK) {
    throw std::runtime_error("cannot compress the invitation.");
  }
  packed.resize(size);
  return packed;
}

std::string inflated(const std::string& packed) {
  uLongf size = max_invitation_bytes;
  std::string bytes(size, '\0');
  require_intact(uncompress(reinterpret_cast<Bytef*>(bytes.data()), &size,
                            reinterpret_cast<const Bytef*>(packed.data()), packed.size()) == Z_OK,
                 "some of its text is missing or changed");
  bytes.resize(size);
  return bytes;
}

// Mail, editors and terminals change white space, dashes and quotes, and JSON writes a line's end as \n.
std::string digits_only(std::string_view text) {
  std::string digits;
  char previous = '\0';
  for (const char c : text) {
    const bool is_escape = previous == '\\' && contains("nrt", {&c, 1});
    if (!is_escape && contains(config::base64_digits, {&c, 1})) {
      digits += c;
    }
    previous = c;
  }
  return digits;
}

}  // namespace

std::string encode_fields(const Invitation& invitation) {
  const auto expires = std::chrono::duration_cast<std::chrono::seconds>(invitation.expires.time_since_epoch());
  TextByName fields{{"format", std::string{invitation_format}},
                    {"cluster", invitation.cluster},
                    {"node", to_string(invitation.node)},
                    {"witness", invitation.is_witness ? "true" : "false"},
                    {"expires", std::to_string(expires.count())},
                    {"peers", config::format_nodes(invitation.peers)},
                    {"databases", as_lines(invitation.databases)},
                    {"application_names", as_lines(invitation.application_names)},
                    {"networks", as_lines(invitation.networks)},
                    {"folder", invitation.folder},
                    {"owner", invitation.owner},
                    {"major_version", invitation.major_version},
                    {"system_id", std::to_string(invitation.system_id)},
                    {"data_identity", invitation.data_identity},
                    {"passwords", invitation.passwords}};
  const auto add_all = [&](const std::string& prefix, const TextByName& group) {
    for (const auto& [name, value] : group) {
      fields[prefix + name] = value;
    }
  };
  add_all("property/", invitation.properties);
  add_all("file/", invitation.files);
  add_all("server/", invitation.server_files);

  std::string bytes;
  for (const auto& [name, value] : fields) {
    bytes += counted(name) + counted(value);
  }
  return bytes;
}

Invitation decode_fields(std::string_view bytes) {
  TextByName fields;
  while (!bytes.empty()) {
    const std::string name = take_counted(bytes);
    fields[name] = take_counted(bytes);
  }
  if (fields["format"] != invitation_format) {
    throw std::runtime_error("the invitation is of another release's format. Install the cluster's release here.");
  }
  const std::int64_t expires = to_number<std::int64_t>(fields["expires"]).value_or(-1);
  require_intact(expires >= 0 && expires <= latest_expiry_seconds, "it has no expiry");

  Invitation invitation{.cluster = fields["cluster"],
                        .is_witness = fields["witness"] == "true",
                        .expires = WallTime{std::chrono::seconds{expires}},
                        .databases = from_lines(fields["databases"]),
                        .application_names = from_lines(fields["application_names"]),
                        .networks = from_lines(fields["networks"]),
                        .folder = fields["folder"],
                        .owner = fields["owner"],
                        .major_version = fields["major_version"],
                        .system_id = to_number<std::uint64_t>(fields["system_id"]).value_or(0),
                        .data_identity = fields["data_identity"],
                        .properties = fields_under(fields, "property/"),
                        .files = fields_under(fields, "file/"),
                        .server_files = fields_under(fields, "server/"),
                        .passwords = fields["passwords"]};
  read_addresses(fields, invitation);
  check_names(invitation);
  return invitation;
}

std::string format_invitation(const Invitation& invitation) {
  const std::string fields = encode_fields(invitation);
  const std::string digits = config::to_base64(deflated(fields));
  std::string text = fmt::format(
      "# Lets {} join the cluster {} as a {}, until {}.\n"
      "# It holds a private key and passwords. Give it to efmctl join on that host, and then delete it.\n"
      "-----BEGIN EFM INVITATION-----\n",
      invitation.node.host, invitation.cluster, invitation.is_witness ? "witness" : "standby",
      host::to_iso8601(invitation.expires));
  for (std::size_t start = 0; start < digits.size(); start += invitation_width) {
    text += digits.substr(start, invitation_width) + '\n';
  }
  text += "-----END EFM INVITATION-----\n";
  require_small(std::max(fields.size(), text.size()));
  return text;
}

Invitation parse_invitation(std::string_view bytes) {
  constexpr std::string_view begin_mark = "BEGINEFMINVITATION";
  constexpr std::string_view end_mark = "ENDEFMINVITATION";
  require_small(bytes.size());
  config::Diagnostics ignored;
  const std::string digits = digits_only(config::decode_text(bytes, "", ignored).value_or(std::string{bytes}));

  const std::size_t begin = digits.find(begin_mark);
  if (begin == std::string::npos) {
    throw std::runtime_error(
        digits.empty() ? "the invitation is empty. See whether efmctl invite has failed."
                       : "this is no invitation: it lacks the line BEGIN EFM INVITATION. efmctl invite writes one.");
  }
  const std::string_view rest = std::string_view{digits}.substr(begin + begin_mark.size());
  if (contains(rest, begin_mark)) {
    throw std::runtime_error("this holds several invitations. Keep only the one for this host.");
  }
  require_intact(contains(rest, end_mark), "it ends before the line END EFM INVITATION");
  return decode_fields(inflated(config::from_base64(rest.substr(0, rest.find(end_mark)))));
}

}  // namespace efm::ctl::setup
