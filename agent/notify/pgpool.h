#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "config/settings.h"
#include "host/loop/deadline.h"

namespace efm::notify {

// Drives Pgpool-II through its pcp_* programs. Calls block until the deadline at most, and failures are exceptions.
class Pgpool {
 public:
  Pgpool(config::PgpoolSettings settings, host::Deadline deadline);

  // The id of the backend on `node`. The port decides only if there are several.
  int find_backend(const NodeName& node, std::uint16_t port) const;

  // Either may be repeated.
  void attach(int backend, bool is_primary) const;
  void detach(int backend) const;

 private:
  struct Backend {
    std::string host;
    std::string port;
  };
  struct BackendState {
    bool is_attached = false;
    bool is_primary = false;
  };
  // A line of output, such as "Role : primary".
  struct Field {
    std::string name;
    std::string value;
  };

  std::map<int, Backend> backends() const;
  BackendState state_of(int backend) const;
  void make_primary(int backend) const;
  bool is_same_host(const std::string& one, const std::string& other) const;
  std::vector<Field> call(const std::string& program, const std::vector<std::string>& arguments = {}) const;

  config::PgpoolSettings settings_;
  host::Deadline deadline_;
};

}  // namespace efm::notify
