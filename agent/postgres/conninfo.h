// libpq's connection strings.
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace efm::postgres {

class Conninfo {
 public:
  // Takes the keyword form and the URI form. The exception does not quote the text, which may hold a password.
  static Conninfo parse(const std::string& text);

  // Empty if it is not set.
  std::string get(const std::string& keyword) const;
  // An empty value removes the keyword.
  void set(const std::string& keyword, const std::string& value);
  // Like set(), but a value that is there stays.
  void set_default(const std::string& keyword, const std::string& value);
  const std::map<std::string, std::string>& values() const { return values_; }

  std::string first_host() const;
  // Replaces everything that chooses a server.
  void point_at(const std::string& host, std::uint16_t port);

  // In the keyword form.
  std::string to_string() const;

 private:
  std::map<std::string, std::string> values_;
};

}  // namespace efm::postgres
