// The file that efmctl invite writes and efmctl join reads. docs/wire-protocol.md has its format.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "config/syntax/endpoint.h"
#include "core/base/types.h"

namespace efm::ctl::setup {

// Of the text, and of what that unpacks to.
inline constexpr std::size_t max_invitation_bytes = std::size_t{1} << 20U;

using TextByName = std::map<std::string, std::string>;

struct Invitation {
  std::string cluster;
  config::Endpoint node;
  bool is_witness = false;
  WallTime expires;

  std::vector<config::Endpoint> peers;
  std::vector<std::string> databases;          // Their nodes, the primary first.
  std::vector<std::string> application_names;  // Those that are taken.
  std::vector<std::string> networks;           // Those of efmctl's block in pg_hba.conf.

  std::string folder;         // Of the inviting node's properties file.
  std::string owner;          // The user that runs PostgreSQL there,
  std::string major_version;  // its version,
  std::uint64_t system_id = 0;
  std::string data_identity;  // and what tells its data directory from any other.

  TextByName properties;
  TextByName files;         // By the property that is to name each.
  TextByName server_files;  // Those of db.config.dir, by their paths in it.
  std::string passwords;    // Lines of a password file.

  bool operator==(const Invitation&) const = default;
};

// All four throw std::runtime_error with the cause and the remedy. No message repeats the content.
std::string format_invitation(const Invitation& invitation);
// Takes the text in any encoding and layout, and amid other text.
Invitation parse_invitation(std::string_view bytes);

// The layer below the compression and the base64.
std::string encode_fields(const Invitation& invitation);
Invitation decode_fields(std::string_view bytes);

}  // namespace efm::ctl::setup
