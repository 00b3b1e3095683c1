#include "runtime/node_files.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <stdexcept>

#include "config/properties/nodes_file.h"
#include "host/files/files.h"
#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "host/random.h"
#include "record/sealed_file.h"

namespace efm::runtime {
namespace {

constexpr record::FileFormat node_format{"node", 1};
constexpr const char* node_file_name = "node";

// It tells a boot even where lock.dir outlives one.
std::string kernel_boot_id() {
  return host::read_file("/proc/sys/kernel/random/boot_id");
}

NodeId new_node_id() {
  return NodeId{std::max<std::uint64_t>(host::random_u64(), 1)};
}

}  // namespace

NodeFiles::NodeFiles(const config::Settings& settings)
    : state_dir_{settings.directories.state},
      boot_marker_{settings.boot_marker()},
      pid_file_{settings.pid_file()},
      node_timeout_{settings.timing.node_timeout},
      started_at_{host::now()},
      listed_peers_{settings.peers} {
  host::make_directories(settings.directories.lock, {.mode = 0755});
  cluster_lock_.emplace(settings.lock_file());
  // A root agent lets the database's owner through to the files that are kept for it further down.
  host::make_directories(state_dir_.parent_path(), {.mode = 0755});
  host::make_directories(state_dir_, {.mode = 0711});
  state_lock_.emplace(state_dir_ / "lock");
  host_has_booted_ = host::read_file_if_exists(boot_marker_) != kernel_boot_id();

  const auto path = state_dir_ / node_file_name;
  if (const auto text = record::read_sealed_file(path, node_format)) {
    stored_ = codec::decode_stored_node(*text);
  }
  node_ = stored_.value_or(codec::StoredNode{settings.cluster, settings.node.name, new_node_id()});
  if (node_.cluster != settings.cluster || node_.name != settings.node.name) {
    throw std::runtime_error{fmt::format(
        "{} holds the identity of node {} in cluster {}, and this is node {} in cluster {}. Two agents must not share "
        "an identity: correct state.dir or bind.address, or empty {} to join as a new node.",
        path.string(), node_.name, node_.cluster, settings.node.name, settings.cluster, state_dir_.string())};
  }
  earlier_promise_length_ = node_.promise_length;
}

void NodeFiles::confirm(bool has_record) {
  // Either half without the other could vote twice.
  if (stored_ ? stored_->has_record && !has_record : has_record) {
    throw std::runtime_error{
        fmt::format("{} is damaged: the {} is missing. Empty the folder, and this node joins the cluster afresh.",
                    state_dir_.string(), has_record ? "file 'node'" : "record")};
  }
  node_.has_record = has_record;
  node_.promise_length = std::max(earlier_promise_length_, node_timeout_);
  if (node_ != stored_) {
    record::write_sealed_file(state_dir_ / node_file_name, node_format, codec::encode(node_));
    stored_ = node_;
  }
}

void NodeFiles::remember(core::Memory memory) {
  node_.memory = memory;
  store();
}

void NodeFiles::note_majority() {
  writer_.submit([path = boot_marker_](const std::stop_token&) { host::write_file_durably(path, kernel_boot_id()); });
}

void NodeFiles::note_record(const core::Record& record, const config::Settings& settings) {
  node_.has_record = true;
  store();
  if (settings.node.stable_nodes_file || !record.members.contains(node_.name)) {
    return;
  }
  // Listed nodes that may still join stay listed.
  std::vector<config::Endpoint> peers = listed_peers_;
  std::erase_if(peers, [&](const config::Endpoint& peer) {
    return record.members.contains(peer.host) || !record.allowed.contains(peer.host);
  });
  for (const auto& [name, member] : record.members) {
    if (name != node_.name) {
      peers.push_back({name, member.port});
    }
  }
  std::ranges::sort(peers);
  if (std::ranges::is_permutation(peers, listed_peers_)) {
    return;
  }
  listed_peers_ = peers;
  writer_.submit([file = settings.files.nodes, peers](const std::stop_token&) {
    try {
      config::write_nodes_file(file, peers);
    } catch (const std::exception& error) {
      log::warning("The nodes file is out of date: {}. Make it writable, or set stable.nodes.file=true.", error.what());
    }
  });
}

// Only the DBA's scripts read it, so it never keeps the agent from running.
void NodeFiles::write_pid_file() {
  writer_.submit([path = pid_file_](const std::stop_token&) {
    try {
      host::make_directories(path.parent_path(), {.mode = 0755});
      host::write_file_durably(path, fmt::format("{}\n", ::getpid()), {.mode = 0644});
    } catch (const std::exception& error) {
      log::warning("There is no pid file: {}. Correct pid.dir, or remove that line.", error.what());
    }
  });
}

void NodeFiles::remove_pid_file() {
  writer_.submit([path = pid_file_](const std::stop_token&) { ::unlink(path.c_str()); });
}

void NodeFiles::flush() {
  writer_.wait_until_idle(host::Deadline{host::Worker::max_join_time});
}

void NodeFiles::store() {
  if (host::now() > started_at_ + earlier_promise_length_) {
    node_.promise_length = node_timeout_;
  }
  if (node_ == stored_) {
    return;
  }
  stored_ = node_;
  writer_.submit([path = state_dir_ / node_file_name, text = codec::encode(node_)](const std::stop_token&) {
    record::write_sealed_file(path, node_format, text);
  });
}

}  // namespace efm::runtime
