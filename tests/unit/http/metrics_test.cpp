#include "http/metrics.h"

#include <gmock/gmock.h>

namespace efm::http {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

TEST(Metrics, NamesStayTextInLabels) {
  const NodeName odd = "a\"} 1\nefm_forged{x=\"\\\xff";
  core::Snapshot snapshot;
  snapshot.self = odd;
  snapshot.nodes[odd].heard = true;

  const std::string text = metrics_text("sa\"les\\", snapshot);

  EXPECT_THAT(text, HasSubstr(R"(efm_member_heard{cluster="sa\"les\\",member="a\"} 1\\nefm_forged{x=\"\\\\xff"} 1)"));
  EXPECT_THAT(text, Not(HasSubstr("\nefm_forged")));
}

}  // namespace
}  // namespace efm::http
