#include "notify/custom_monitor.h"
#include "notify/hook_runner.h"
#include "support/sandbox.h"

namespace efm::notify {
namespace {

using namespace sandbox;
using core::HookKind;
using testing::HasSubstr;

class Hooks : public testing::Test {
 protected:
  config::CommandLine recording(std::string_view arguments) const {
    config::CommandLine command = host::split_words(arguments);
    command.insert(command.begin(), recorder);
    return command;
  }

  Folder folder;
  std::string recorder = folder.script("record", R"(printf '<%s>' "$@" >>calls; echo >>calls)");
  std::string sleeper = folder.script("sleep", "exec sleep 600");
  config::Settings settings;
  config::ScriptSettings& scripts = settings.scripts;
  Inbox<core::Event> events;
};

TEST_F(Hooks, RunInOrderWithTheirPlaceholders) {
  scripts.database_failure = recording("failure %p");
  scripts.primary_isolated = recording("isolated");
  scripts.remote_pre_promotion = recording("pre %p");
  scripts.post_promotion = recording("post --new=%p %f 100%");
  scripts.remote_post_promotion = recording("remote %p");
  scripts.resumed = recording("resumed");
  HookRunner runner(settings, events.sink());
  for (const HookKind kind : {HookKind::database_failure, HookKind::primary_isolated, HookKind::remote_pre_promotion,
                              HookKind::post_promotion, HookKind::remote_post_promotion, HookKind::resumed}) {
    runner.run({kind, "b %f", "a;$(true)"});
  }
  ASSERT_TRUE(runner.wait_until_idle(patience()));
  EXPECT_EQ(folder.read("calls"),
            "<failure><%p>\n<isolated>\n<pre><b %f>\n<post><--new=b %f><a;$(true)><100%>\n<remote><b %f>\n<resumed>\n");
  const core::Event first = events.take();
  EXPECT_EQ(first.level, core::Level::info);
  EXPECT_EQ(first.summary, "script.db.failure succeeded");
}

TEST_F(Hooks, ASlowOneDoesNotHoldUpTheLoadBalancer) {
  scripts.timeout = 1h;
  scripts.post_promotion = {sleeper};
  scripts.load_balancer_attach = recording("attach %h %t");
  scripts.load_balancer_detach = recording("detach %h %t");
  HookRunner runner(settings, events.sink());
  runner.run({HookKind::post_promotion, "b"});
  runner.run({.kind = HookKind::detach, .node = "a", .is_primary = false});
  runner.run({.kind = HookKind::attach, .node = "b", .is_primary = true});
  events.take();
  events.take();
  EXPECT_EQ(folder.read("calls"), "<detach><a><s>\n<attach><b><p>\n");
}

TEST_F(Hooks, AFailureOrATimeoutIsSevere) {
  scripts.resumed = {folder.script("fail", "echo said; echo broke >&2; exit 4")};
  HookRunner runner(settings, events.sink());
  runner.run({HookKind::primary_isolated});
  runner.run({HookKind::resumed});
  const core::Event failed = events.take();
  EXPECT_EQ(failed.level, core::Level::severe);
  EXPECT_EQ(failed.summary, "script.resumed failed");
  EXPECT_THAT(failed.happened, AllOf(HasSubstr("status 4: broke"), HasSubstr("said")));

  scripts.resumed = {sleeper};
  scripts.timeout = 50ms;
  runner.reconfigure(settings);
  runner.run({HookKind::resumed});
  EXPECT_THAT(events.take().happened, HasSubstr("ran out of time"));
}

TEST_F(Hooks, OneTooManyIsReportedAsSkipped) {
  scripts.resumed = {sleeper};
  HookRunner runner(settings, events.sink());
  for (std::size_t count = 0; count < HookRunner::max_waiting_hooks + 2; ++count) {
    runner.run({HookKind::resumed});
  }
  EXPECT_EQ(events.take().summary, "script.resumed was not run");
}

TEST_F(Hooks, OnlyAFenceThatSucceedsOrIsNotSetClearsTheWay) {
  const auto fence = [this](const config::CommandLine& command) {
    scripts.fence = command;
    return run_fence_script(settings, "b", "", patience());
  };
  EXPECT_TRUE(fence({}).succeeded);
  EXPECT_TRUE(fence(recording("%f %p")).succeeded);
  EXPECT_EQ(folder.read("calls"), "<><b>\n");
  EXPECT_FALSE(fence({"/bin/false"}).succeeded);
  EXPECT_FALSE(fence({folder / "missing"}).succeeded);
  scripts.fence_timeout = 50ms;
  const ScriptVerdict slow = fence({sleeper});
  EXPECT_FALSE(slow.succeeded);
  EXPECT_THAT(slow.detail, HasSubstr("ran out of time"));
}

class Monitor : public Hooks {
 protected:
  config::CustomMonitorSettings check{
      .script = {folder.script("check", "echo >>runs; test -e healthy || { echo lagging; exit 1; }")},
      .interval = 10ms};
  Inbox<std::string> faults;
};

TEST_F(Monitor, AFailureIsAFaultUntilTheScriptPassesOrTheDatabaseStops) {
  CustomMonitor monitor(check, faults.sink(), events.sink());
  monitor.set_active(true);
  EXPECT_THAT(faults.take(), HasSubstr("status 1: lagging"));
  host::write_file_durably(folder / "healthy", "");
  EXPECT_EQ(faults.take(), "");
  host::remove_durably(folder / "healthy");
  EXPECT_NE(faults.take(), "");
  monitor.set_active(false);
  EXPECT_EQ(faults.take(), "");
}

TEST_F(Monitor, SafeModeATimeoutAndAMissingScriptOnlyNotifyOnce) {
  check.safe_mode = true;
  CustomMonitor monitor(check, faults.sink(), events.sink());
  monitor.set_active(true);
  EXPECT_EQ(events.take().kind, "custom_monitor_failed");
  EXPECT_TRUE(eventually([this] { return folder.read("runs").size() >= 3; }));

  monitor.reconfigure({.script = {sleeper}, .timeout = 20ms});
  EXPECT_EQ(events.take().kind, "custom_monitor_timed_out");
  monitor.reconfigure({.script = {folder / "missing"}});
  EXPECT_EQ(events.take().kind, "hook_failed");
  EXPECT_THAT(faults.all(), testing::IsEmpty());
}

}  // namespace
}  // namespace efm::notify
