// Fence agents.
#include <gmock/gmock.h>

#include "host/files/files.h"
#include "reset/device_runner.h"
#include "support/temporary_directory.h"

namespace efm::reset {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

class FenceAgents : public testing::Test {
 protected:
  core::Outlet dummy(const std::string& name) const {
    host::write_file_durably(folder.path() / name, "on");
    return {.device = name, .agent = "fence_dummy", .parameters = {{"status_file", folder.path() / name}}};
  }

  core::Outlet script(const std::string& body) const {
    const auto path = folder.path() / "fence_script";
    host::write_file_durably(path, "#!/bin/sh\n" + body + "\n", {.mode = 0755});
    return {.device = "pdu", .agent = path, .parameters = {{"passwd", "hunter2"}, {"port", "3"}}};
  }

  std::string content(const std::string& name) const { return host::read_file(folder.path() / name); }

  test::TemporaryDirectory folder;
  DeviceRunner board;
  host::Deadline patience{120s};
};

TEST_F(FenceAgents, BothSuppliesAreOffBeforeEitherIsOn) {
  const core::ResetMethod method{"dual", {dummy("left"), dummy("right")}};
  EXPECT_EQ(board.check(method.outlets[0], patience), (core::DeviceResult{true, "power is on"}));
  EXPECT_EQ(board.power_off(method, patience), (core::DeviceResult{true, "switched off by left and right"}));
  EXPECT_EQ(content("left") + content("right"), "offoff");
  EXPECT_EQ(board.check(method.outlets[0], patience), (core::DeviceResult{true, "power is off"}));
  EXPECT_TRUE(board.power_on(method, 120s).ok);
  EXPECT_EQ(content("left") + content("right"), "onon");
}

TEST_F(FenceAgents, OneSupplyThatStaysOnFailsTheMethod) {
  EXPECT_FALSE(board.power_off({"dual", {dummy("left"), script("exit 1")}}, patience).ok);
}

TEST_F(FenceAgents, AnOutletWithActionOffStaysOff) {
  core::ResetMethod method{"1", {dummy("left")}};
  method.outlets[0].switching = core::Switching::off;
  EXPECT_TRUE(board.power_off(method, patience).ok && board.power_on(method, 120s).ok);
  EXPECT_EQ(content("left"), "off");
}

TEST_F(FenceAgents, ThePasswordGoesThroughStandardInputOnly) {
  const auto outlet = script("echo $# >$0.seen; cat >>$0.seen; echo refused hunter2 >&2; exit 1");
  const core::DeviceResult result = board.power_off({"1", {outlet}}, patience);
  EXPECT_EQ(content("fence_script.seen"), "0\npasswd=hunter2\nport=3\naction=off\n");
  EXPECT_THAT(result.detail, HasSubstr("refused ***"));
}

TEST_F(FenceAgents, OneThatHangsOrIsMissingFails) {
  EXPECT_FALSE(board.power_off({"1", {script("exec sleep 600")}}, host::Deadline{200ms}).ok);
  EXPECT_FALSE(board.power_off({"1", {{.device = "pdu", .agent = "fence_missing"}}}, patience).ok);
}

}  // namespace
}  // namespace efm::reset
