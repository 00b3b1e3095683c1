#include <gtest/gtest.h>

#include <set>

#include "fuzz/target.h"

namespace efm::fuzz {
namespace {

TEST(FuzzTargets, AcceptTheirSeedsAndSurviveEveryCut) {
  for (const Target& target : all_targets()) {
    ASSERT_FALSE(target.seeds.empty()) << target.name;
    for (const std::string& seed : target.seeds) {
      EXPECT_TRUE(target.run(seed)) << target.name << ": " << seed;
      for (std::size_t size = 0; size < seed.size(); ++size) {
        EXPECT_NO_THROW(target.run(seed.substr(0, size))) << target.name << ": " << seed.substr(0, size);
      }
    }
  }
}

TEST(FuzzTargets, TakeNoPartOfAStateFileForTheWhole) {
  std::set<std::string> state_files{"guard_terms", "node", "queue", "raft_state", "sealed_file", "upstream"};
  for (const Target& target : all_targets()) {
    if (state_files.erase(target.name) == 0) {
      continue;
    }
    const std::string& seed = target.seeds.front();
    for (std::size_t size = 0; size < seed.size(); ++size) {
      EXPECT_FALSE(target.run(seed.substr(0, size))) << target.name << ": " << seed.substr(0, size);
    }
  }
  EXPECT_TRUE(state_files.empty());
}

}  // namespace
}  // namespace efm::fuzz
