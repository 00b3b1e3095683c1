// libpq's connection strings.
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace efm::postgres {

class Conninfo {
 public:
  // Takes the keyword form and the URI form. The exception does not quote the text, which may hold a password.
  // It takes any keyword, since the server's libpq may be newer than the agent's.
  static Conninfo parse(const std::string& text);
  // Without the keywords that the agent's libpq would reject.
  Conninfo known_to_libpq() const;

  // Empty if it is not set.
  std::string get(const std::string& keyword) const;
  // An empty value removes the keyword.
  void set(const std::string& keyword, const std::string& value);
  // Like set(), but a value that is there stays.
  void set_default(const std::string& keyword, const std::string& value);
  const std::map<std::string, std::string>& values() const { return values_; }

  std::string first_host() const;
  // The same, but hostaddr comes first in a cluster whose nodes, like `self`, go by their addresses.
  std::string first_node(const std::string& self) const;
  // Replaces everything that chooses a server.
  void point_at(const std::string& host, std::uint16_t port);

  // In the keyword form.
  std::string to_string() const;

 private:
  std::map<std::string, std::string> values_;
};

}  // namespace efm::postgres
