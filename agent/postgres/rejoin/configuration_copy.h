// A server's configuration files on their way to a clone. A base backup lacks those outside the data directory, as in
// Debian's layout, and db.user may not read them, so they go from agent to agent.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

struct ConfigurationCopy {
  struct File {
    fs::path name;  // Relative to `folder`.
    mode_t mode = 0;
    std::string text;
  };

  fs::path folder;
  fs::path data_dir;
  std::vector<File> files;
};

// Thread-safe. The texts are for decode_configuration().
class ConfigurationExchange {
 public:
  using Fetch = std::function<std::string(const NodeName&, const host::Deadline&)>;

  // The server's clones get other nodes' files from `fetch`, which throws if it cannot.
  ConfigurationExchange(const Server& server, Fetch fetch);

  // This node's files. It blocks, and may throw.
  std::string read() const;

 private:
  std::shared_ptr<Instance> instance_;
};

ConfigurationCopy fetch_configuration(const Context& context, const NodeName& node);

// Throws if the text is damaged, or names a file that is not for a configuration folder.
ConfigurationCopy decode_configuration(std::string_view text);

// Paths into the other node's two folders are made to lead into this node's. A file that is replaced stays beside the
// new one, as NAME.before-clone.
void install_configuration(const DataDirectory& directory, const ConfigurationCopy& copy);

}  // namespace efm::postgres
