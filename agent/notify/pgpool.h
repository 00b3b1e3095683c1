#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.h"
#include "core/primary/routing.h"
#include "host/loop/deadline.h"

namespace efm::notify {

// Drives Pgpool-II through its pcp_* programs. Calls block until the deadline at most, and failures are exceptions.
class Pgpool {
 public:
  // `port` tells backends apart that share a host.
  Pgpool(config::PgpoolSettings settings, std::uint16_t port, host::Deadline deadline);

  // Changes only what differs, and sees each change take effect. After a failure it may be called again.
  void reconcile(const core::Routing& routing);
  // What it has done, as in "attached db2".
  const std::vector<std::string>& changes() const { return changes_; }
  // Its settings let it detach the primary by itself, and then shut that primary out for over a minute.
  bool may_shut_primary_out() const;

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

  void attach_standby(const NodeName& node, const NodeName& primary);
  void attach_primary(const NodeName& node);
  void set_attached(int backend, bool is_attached);
  void promote(int backend);
  void await(int backend, std::string_view outcome, const std::function<bool(BackendState)>& is_reached) const;
  void read_configuration();
  int find_backend(const NodeName& node) const;
  BackendState state_of(int backend) const;
  bool is_same_host(const std::string& one, const std::string& other) const;
  std::vector<Field> call(const std::string& program, const std::vector<std::string>& arguments = {}) const;

  config::PgpoolSettings settings_;
  std::uint16_t port_;
  host::Deadline deadline_;
  std::map<int, Backend> backends_;
  bool detaches_on_error_ = false;
  std::optional<int> search_seconds_;  // 0 is no limit.
  std::vector<std::string> changes_;
};

}  // namespace efm::notify
