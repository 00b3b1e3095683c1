// The agent's own files: its folders, its lock, its identity and memory, the boot marker, the pid file and the
// nodes file.
#pragma once

#include <optional>
#include <vector>

#include "codec/codec.h"
#include "config/settings.h"
#include "core/model/effects.h"
#include "core/model/record.h"
#include "host/files/lock_file.h"
#include "host/loop/worker.h"

namespace efm::runtime {

// The constructor and confirm() block, and throw if the agent must not start. All later writes happen on a worker.
class NodeFiles {
 public:
  explicit NodeFiles(const config::Settings& settings);

  // Checks that the identity and the record belong together, and then stores a new identity.
  void confirm(bool has_record);

  NodeId id() const { return node_.id; }
  core::Memory memory() const { return node_.memory; }
  Duration earlier_promise_length() const { return earlier_promise_length_; }
  bool host_has_booted() const { return host_has_booted_; }

  void remember(core::Memory memory);
  void note_majority();
  void note_record(const core::Record& record, const config::Settings& settings);

  void write_pid_file();
  void remove_pid_file();
  void flush();

 private:
  void store();

  std::filesystem::path state_dir_;
  std::filesystem::path boot_marker_;
  std::filesystem::path pid_file_;
  Duration node_timeout_;
  Instant started_at_;
  std::optional<host::LockFile> cluster_lock_;
  std::optional<host::LockFile> state_lock_;

  codec::StoredNode node_;
  std::optional<codec::StoredNode> stored_;
  Duration earlier_promise_length_{};
  bool host_has_booted_ = true;
  std::vector<config::Endpoint> listed_peers_;
  host::Worker writer_{"files"};
};

}  // namespace efm::runtime
