// The fence sections of a services file.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include "config/services/founding_file.h"
#include "config/services/services_file.h"
#include "host/files/files.h"
#include "support/temporary_directory.h"

namespace efm::config {
namespace {

using testing::HasSubstr;

struct ParsedFencing {
  std::optional<core::Services> services;
  Diagnostics diagnostics;
};

ParsedFencing parse_fencing(const std::string& methods_of_a, const std::string& devices) {
  ParsedFencing parsed;
  parsed.services = parse_services(fmt::format(R"(<cluster><clusternodes>
      <clusternode name="c"/>
      <clusternode name="a" nodeid="7"><fence>{}</fence></clusternode>
      <clusternode name="b" nodeid="3"/>
    </clusternodes><fencedevices>{}</fencedevices></cluster>)",
                                               methods_of_a, devices),
                                   "cluster.conf", parsed.diagnostics);
  return parsed;
}

TEST(FencingSections, GiveAlternativesAndDualSuppliesInTheOrderOfNodeIds) {
  const ParsedFencing parsed = parse_fencing(
      R"(<method name="bmc"><device name="line"/></method><method name="empty"/>
         <method name="pdu"><device name="pdu" port="1" option="off"/><device name="pdu" port="1" action="on"/></method>)",
      R"(<fencedevice name="line" agent="serial_ipmi" owner="b" tty="/nowhere/tty"/>
         <fencedevice name="pdu" agent="fence_apc" passwd="hunter2" port="9"/>)");
  ASSERT_TRUE(parsed.services) << to_string(parsed.diagnostics.errors);
  EXPECT_THAT(parsed.diagnostics.warnings, testing::IsEmpty());
  const core::ResetPlan& plan = parsed.services->reset_plan;
  EXPECT_EQ(plan.at(0).node + plan.at(1).node + plan.at(2).node, "bac");

  const auto& methods = core::methods_for(plan, "a");
  ASSERT_EQ(methods.size(), 2);
  EXPECT_EQ(owner_of(methods[0]), "b");
  EXPECT_EQ(methods[0].outlets.at(0).driver, core::Driver::ipmi_terminal);
  EXPECT_EQ(methods[1].outlets.at(0).switching, core::Switching::off);
  EXPECT_EQ(methods[1].outlets.at(1).switching, core::Switching::on);
  EXPECT_EQ(methods[1].outlets[0].parameters,
            (std::map<std::string, std::string>{{"nodename", "a"}, {"passwd", "hunter2"}, {"port", "1"}}));
  EXPECT_EQ(owner_of(core::methods_for(rename_node(*parsed.services, "b", "192.0.2.2").reset_plan, "a")[0]),
            "192.0.2.2");
}

TEST(FencingSections, RefuseWhatIsUnusableOrDangerous) {
  const std::string line = R"(owner="b" tty="/nowhere/tty" )";
  const std::vector<std::pair<std::string, std::string>> cases{
      {R"(agent="serial_rps10" port="*" )" + line, "every plug"},
      {R"(agent="fence_wti" port="all")", "every plug"},
      {R"(agent="serial_rps10" port="12" )" + line, "from 0 to 9"},
      {R"(agent="serial_ipmi" tty="/nowhere/tty")", "owner must name"},
      {R"(agent="serial_ipmi" tty="/nowhere/tty" owner="a")", "cannot own the line"},
      {R"(agent="serial_ipmi" tty="/nowhere/tty" owner="z")", "not among"},
      {R"(agent="serial_ipmi" owner="b")", "tty must be"},
      {R"(agent="serial_ipmi" speed="9601" )" + line, "standard rate"},
      {R"(agent="serial_ipmi" login="x" passwd="hunter2]" )" + line, "no space or bracket"},
      {R"(agent="serial_pulse" )" + line, "dtr or rts"},
      {R"(agent="serial_dialogue" )" + line, "off must hold"},
      {R"(agent="serial_dialogue" off="send hunter2\r" )" + line, "end by expecting"},
      {R"(agent="serial_dialogue" off="send off 3\r | expect off" )" + line, "an echo would pass"},
      {R"(agent="serial_dialogue" off="send {plug} | expect ok" )" + line, "no attribute"},
      {R"(agent="serial_dialogue" off="send \q | expect ok" )" + line, "an escape"},
      {R"(agent="fence_apc" passwd="hunter2&#10;action=on")", "line break"},
      {R"(agent="../fence_apc")", "absolute path"},
      {R"(agent="fence_apc" action="on")", "only switches on"},
  };
  for (const auto& [attributes, error] : cases) {
    const ParsedFencing parsed = parse_fencing(R"(<method name="1"><device name="d"/></method>)",
                                               fmt::format(R"(<fencedevice name="d" {}/>)", attributes));
    EXPECT_FALSE(parsed.services) << attributes;
    EXPECT_THAT(to_string(parsed.diagnostics.errors), testing::AllOf(HasSubstr(error), Not(HasSubstr("hunter2"))));
  }
  EXPECT_THAT(to_string(parse_fencing(R"(<method><device name="d"/></method>)", "").diagnostics.errors),
              HasSubstr("no <fencedevice> called"));
}

TEST(FoundingFile, MustGiveDevicesToNodesOfTheNodesFile) {
  const test::TemporaryDirectory folder;
  Settings settings;
  settings.node.name = "192.0.2.1";
  settings.peers = {{"192.0.2.2", 7800}};
  EXPECT_THAT(load_founding_plan(settings), testing::IsEmpty());

  settings.reset.founding_file = folder.path() / "cluster.conf";
  const auto load = [&] { return load_founding_plan(settings); };
  const auto write = [&](const std::string& node, const std::string& method) {
    host::write_file_durably(settings.reset.founding_file, fmt::format(R"(<cluster><clusternodes>
        <clusternode name="{}"><fence>{}</fence></clusternode></clusternodes>
        <fencedevices><fencedevice name="pdu" agent="fence_apc"/></fencedevices></cluster>)",
                                                                       node, method));
  };
  const auto fails_with = [](const char* text) { return testing::ThrowsMessage<std::runtime_error>(HasSubstr(text)); };
  const std::string method = R"(<method name="1"><device name="pdu" port="2"/></method>)";
  EXPECT_THAT(load, fails_with("cluster.conf"));
  write("192.0.2.2", "");
  EXPECT_THAT(load, fails_with("no clusternode has a reset device"));
  write("db2", method);
  EXPECT_THAT(load, fails_with("the clusternode db2 is not in"));
  write("192.0.2.2", method);
  EXPECT_EQ(core::methods_for(load(), "192.0.2.2").size(), 1);
}

}  // namespace
}  // namespace efm::config
