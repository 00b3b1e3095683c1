#include "efmctl/setup/passwords.h"

#include <fmt/core.h>
#include <openssl/evp.h>

#include <algorithm>
#include <cstdlib>

#include "config/secrets/base64.h"
#include "core/base/text.h"
#include "host/random.h"
#include "mesh/x509.h"

namespace efm::ctl::setup {
namespace {

constexpr int scram_iterations = 4096;
constexpr int sha256_bytes = 32;

unsigned char* as_bytes(std::string& text) {
  return reinterpret_cast<unsigned char*>(text.data());
}

std::string hmac_sha256(const std::string& key, std::string text) {
  std::string digest(sha256_bytes, '\0');
  mesh::require_openssl(EVP_Q_mac(nullptr, "HMAC", nullptr, "SHA256", nullptr, key.data(), key.size(), as_bytes(text),
                                  text.size(), as_bytes(digest), digest.size(), nullptr) != nullptr,
                        "cannot hash the password");
  return digest;
}

// The fields keep their backslashes.
struct PasswordLine {
  std::string host;
  std::string port;
  std::string database;
  std::string role;
  std::string password;

  std::string login() const { return fmt::format("{}:{}:{}:{}", host, port, database, role); }
};

// A comment, or a line with too few fields, has no password.
PasswordLine read_password_line(std::string_view line) {
  constexpr std::size_t field_count = 5;
  std::vector<std::string> fields(1);
  bool is_escaped = false;
  for (const char c : line.substr(0, line.starts_with('#') ? 0 : line.find('\r'))) {
    if (c == ':' && !is_escaped && fields.size() < field_count) {
      fields.emplace_back();
    } else {
      fields.back() += c;
    }
    is_escaped = c == '\\' && !is_escaped;
  }
  fields.resize(field_count);
  return {fields[0], fields[1], fields[2], fields[3], fields[4]};
}

}  // namespace

std::string random_password() {
  return fmt::format("{:016x}{:016x}{:016x}", host::random_u64(), host::random_u64(), host::random_u64());
}

std::string scram_verifier(const std::string& password) {
  std::string salt = fmt::format("{:016x}", host::random_u64());
  std::string salted(sha256_bytes, '\0');
  mesh::require_openssl(PKCS5_PBKDF2_HMAC(password.data(), static_cast<int>(password.size()), as_bytes(salt),
                                          static_cast<int>(salt.size()), scram_iterations, EVP_sha256(), sha256_bytes,
                                          as_bytes(salted)) == 1,
                        "cannot hash the password");
  const std::string client_key = hmac_sha256(salted, "Client Key");
  std::string stored_key(sha256_bytes, '\0');
  mesh::require_openssl(
      EVP_Digest(client_key.data(), client_key.size(), as_bytes(stored_key), nullptr, EVP_sha256(), nullptr) == 1,
      "cannot hash the password");
  return fmt::format("SCRAM-SHA-256${}:{}${}:{}", scram_iterations, config::to_base64(salt),
                     config::to_base64(stored_key), config::to_base64(hmac_sha256(salted, "Server Key")));
}

config::Path passfile_of(const config::Settings& settings, const host::Account& owner) {
  if (!settings.database.passfile.empty()) {
    return settings.database.passfile;
  }
  const char* home = host::is_root() ? nullptr : std::getenv("HOME");
  return (home != nullptr ? config::Path{home} : owner.home) / ".pgpass";
}

std::string password_in(std::string_view passfile, const std::string& role) {
  for (const std::string_view text : split_at('\n', passfile)) {
    if (const PasswordLine line = read_password_line(text); line.role == role) {
      return line.password;
    }
  }
  return {};
}

std::string lines_for_new_node(std::string_view passfile, const std::set<std::string>& roles, const NodeSet& nodes,
                               std::uint16_t port) {
  std::string lines;
  for (const std::string_view text : split_at('\n', passfile)) {
    PasswordLine line = read_password_line(text);
    std::string host = line.host;
    std::erase(host, '\\');
    const bool is_for_node = host == "*" || host == "localhost" || nodes.contains(config::canonical_node_name(host));
    const bool is_for_cluster = is_for_node && (line.port == "*" || line.port == std::to_string(port));
    const bool is_needed =
        roles.contains(line.role) || (is_for_cluster && (line.role == "*" || line.database == "replication"));
    if (is_needed && !line.password.empty()) {
      line.host = is_for_cluster ? "*" : line.host;
      lines += fmt::format("{}:{}\n", line.login(), line.password);
    }
  }
  return lines;
}

std::string with_password_lines(std::string_view passfile, std::string_view lines) {
  std::set<std::string> replaced;
  for (const std::string_view line : split_at('\n', lines)) {
    replaced.insert(read_password_line(line).login());
  }
  std::string text;
  for (const std::string_view line : split_at('\n', passfile)) {
    if (!replaced.contains(read_password_line(line).login())) {
      text.append(line).append("\n");
    }
  }
  return text.append(lines);
}

}  // namespace efm::ctl::setup
