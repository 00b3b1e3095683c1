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

TEST(Metrics, AFailingCheckCountsOnceAndAdviceNotAtAll) {
  core::Snapshot snapshot{.self = "a", .nodes = {{"a", {}}}};
  snapshot.concerns = {{.check = "login", .node = "b", .cause = "One."},
                       {.check = "login", .node = "b", .cause = "Another."},
                       {.check = "unit", .node = "b", .is_advice = true}};

  EXPECT_THAT(metrics_text("c", snapshot),
              HasSubstr("gauge\nefm_check_failing{cluster=\"c\",member=\"b\",check=\"login\"} 1\n# HELP"));
}

}  // namespace
}  // namespace efm::http
