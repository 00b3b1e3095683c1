#pragma once

#include <cstddef>
#include <functional>
#include <future>
#include <optional>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "host/net/ip_address.h"

namespace efm::mesh {

// May block, and throws if the name has no address.
using Resolver = std::function<std::vector<host::IpAddress>(const std::string& name)>;

// Where one peer can be dialled. A host name is looked up in the background, and the last good answer is kept.
class PeerAddresses {
 public:
  PeerAddresses(NodeName name, Resolver resolve);

  const NodeName& name() const { return name_; }

  // Empty unless the latest look-up failed.
  const std::string& lookup_error() const { return lookup_error_; }

  // Each known address in turn. Never blocks.
  std::optional<host::IpAddress> next(Instant now);

 private:
  void start_lookup();
  void collect_lookup();

  NodeName name_;
  Resolver resolve_;
  std::vector<host::IpAddress> known_;
  std::size_t turn_ = 0;
  Instant next_lookup_{};
  std::future<std::vector<host::IpAddress>> lookup_;
  std::string lookup_error_;
};

}  // namespace efm::mesh
