#pragma once

#include <gmock/gmock.h>

#include <string>
#include <vector>

#include "core/model/snapshot.h"
#include "efmctl/subcommand.h"
#include "support/temporary_directory.h"

namespace efm::ctl {

using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

inline const NodeName primary = "192.0.2.11";
inline const NodeName standby = "192.0.2.12";
inline const NodeName witness = "192.0.2.13";

// A healthy cluster of those three, as the standby sees it.
core::Snapshot healthy_cluster();

// From the primary to the standby, with one step so far.
core::Operation begun_switchover();

struct Outcome {
  Exit exit{};
  std::string out;
  std::string err;
};

// A folder for a cluster's files, and efmctl to run on them.
class WithEfmctl : public ::testing::Test {
 protected:
  Outcome run(std::vector<std::string> words, const std::string& input = "") const;
  void write(const std::string& name, const std::string& text) const;
  std::string read(const std::string& name) const;

  test::TemporaryDirectory folder;
  std::string cluster = folder.path() / "sales.properties";
  bool on_terminal = false;
};

}  // namespace efm::ctl
