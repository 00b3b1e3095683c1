// A node's way to its upstream, kept in state.dir while it is not in force.
#pragma once

#include <filesystem>
#include <mutex>
#include <optional>
#include <string>

#include "postgres/files/conf_file.h"

namespace efm::postgres {

struct Upstream {
  std::string conninfo;
  std::string slot;
  std::string restore_command;

  bool operator==(const Upstream&) const = default;
};

Upstream upstream_in(Parameters parameters);

enum class Attachment {
  attached,
  detached,     // The agent has emptied primary_conninfo.
  catching_up,  // Detached, but for now primary_conninfo points at another standby.
};

struct KeptUpstream {
  Upstream upstream;
  Attachment attachment = Attachment::attached;

  bool operator==(const KeptUpstream&) const = default;

  // The node's own settings, given those that are in force.
  Upstream own(const Upstream& in_force) const;
};

// Thread-safe, with one writer.
class UpstreamStore {
 public:
  explicit UpstreamStore(const std::filesystem::path& state_directory) : path_(state_directory / "upstream.conf") {}

  KeptUpstream load();
  void save(const KeptUpstream& kept);

 private:
  const std::filesystem::path path_;
  std::mutex mutex_;
  std::optional<KeptUpstream> cached_;
};

}  // namespace efm::postgres
