#include "efmctl/commands/planned.h"

#include "efmctl/doctor/setting_checks.h"
#include "efmctl/output/history_text.h"
#include "unit/ctl/fixtures.h"

namespace efm::ctl {
namespace {

using PlannedCommands = WithEfmctl;

TEST(ScheduledTime, TakesZonesAndDelaysAndNoDateThatDoesNotExist) {
  const auto parsed = [](const std::string& text) { return utc_text(parse_time(text, WallTime{})); };
  EXPECT_EQ(parsed("2027-03-02T02:00:30Z"), "2027-03-02T02:00:30.000Z");
  EXPECT_EQ(parsed("2027-03-02 02:00+05:30"), "2027-03-01T20:30:00.000Z");
  EXPECT_EQ(parsed("+90min"), "1970-01-01T01:30:00.000Z");
  for (const std::string text : {"2027-02-30T02:00Z", "2027-03-02", "2027-03-02T25:00", "2027-03-02T02:00 soon", "+"}) {
    EXPECT_THROW(parsed(text), std::invalid_argument) << text;
  }
}

TEST_F(PlannedCommands, MisuseIsExplainedWithoutAnAgent) {
  EXPECT_THAT(run({"db-set", cluster, "work_mem"}).err, HasSubstr("is not NAME=VALUE"));
  EXPECT_THAT(run({"db-set", cluster, "-reset", "work_mem=1"}).err, HasSubstr("without values"));
  EXPECT_THAT(run({"db-set", cluster, "jit=on", "JIT=off"}).err, HasSubstr("given twice"));
  EXPECT_THAT(run({"db-set", cluster, "app.note=\xff"}).err, HasSubstr("not UTF-8"));
  EXPECT_THAT(run({"db-restart", cluster, "-cancel", "-dry-run"}).err, HasSubstr("no other flag"));
  EXPECT_THAT(run({"promote", cluster, "-at", "+1h"}).err, HasSubstr("needs -switchover"));
  EXPECT_THAT(run({"promote", cluster, "-cancel", "-dry-run"}).err, HasSubstr("no other flag"));
}

TEST(DifferingSettings, AreNamedUnlessTheyBelongToANodeAndSecretsStayHidden) {
  Findings findings;
  compare_settings({{"a", {{"archive_command", "x"}, {"cluster_name", "a"}, {"jit", "on"}, {"work_mem", "1MB"}}},
                    {"b", {{"archive_command", "y"}, {"cluster_name", "b"}, {"jit", "on"}, {"work_mem", "2MB"}}}},
                   findings);
  ASSERT_EQ(findings.warnings.size(), 2U);
  EXPECT_THAT(findings.warnings[0].fact, HasSubstr("one value on a; another on b"));
  EXPECT_THAT(findings.warnings[1].fact, HasSubstr(R"("1MB" on a; "2MB" on b)"));
}

}  // namespace
}  // namespace efm::ctl
