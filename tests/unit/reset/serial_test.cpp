// The serial drivers, against mock controllers.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <atomic>
#include <optional>

#include "reset/device_runner.h"
#include "support/temporary_directory.h"
#include "unit/reset/mock_device.h"

namespace efm::reset {
namespace {

using namespace std::chrono_literals;
using core::Driver;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

class Serial : public testing::Test {
 protected:
  core::ResetMethod method(Driver driver, std::map<std::string, std::string> parameters = {}) const {
    parameters["tty"] = tty;
    return {"1", {{.device = "line", .driver = driver, .owner = "a", .parameters = std::move(parameters)}}};
  }

  core::DeviceResult power_off(const core::ResetMethod& method) { return board.power_off(method, host::Deadline{60s}); }

  // For a device that never confirms, so that only the deadline ends the attempt.
  void expect_failure(const core::ResetMethod& method, const MockDevice::Behaviour& behaviour) {
    const MockDevice device{tty, behaviour};
    const core::DeviceResult result = board.power_off(method, host::Deadline{150ms});
    EXPECT_FALSE(result.ok);
    EXPECT_THAT(result.detail, Not(HasSubstr("hunter2")));
  }

  // A controller in Terminal Mode.
  std::string bmc(const std::string& request) {
    if (request.starts_with("[SYS")) {
      return request == "[SYS PWD -U admin hunter2]" ? "[OK]\r\n" : "[ERR 81]\r\n";
    }
    const std::string sequence = request.substr(4, 2);
    const std::string command = request.substr(7, 2);
    if (command == "3B") {
      is_operator = may_be_operator.load();
      return fmt::format("[1C {} 3B {}]\r\n", sequence, is_operator ? "00 03" : "81");
    }
    if (command == "09" && !has_boot_options) {
      return fmt::format("[04 {} 09 C1]\r\n", sequence);
    }
    if (command != "01") {
      if (command == "02" && is_operator) {
        is_on = request.substr(10, 2) == "01";
      }
      return fmt::format("[04 {} {} {}]\r\n", sequence, command, is_operator ? "00" : "D4");
    }
    return fmt::format("[04{}0100{}0000]\r\n", sequence, is_on ? "21" : "20");
  }

  test::TemporaryDirectory folder;
  std::filesystem::path tty = folder.path() / "tty";
  DeviceRunner board;
  std::atomic<bool> is_on = true;
  std::atomic<bool> is_operator = true;
  std::atomic<bool> may_be_operator = true;
  std::atomic<bool> has_boot_options = true;
  MockDevice::Behaviour working_bmc = [this](const std::string& request) { return bmc(request); };
};

TEST_F(Serial, IpmiSwitchesOffConfirmsAndSwitchesOn) {
  const MockDevice device{tty, working_bmc};
  const auto ipmi = method(Driver::ipmi_terminal);
  EXPECT_TRUE(power_off(ipmi).ok);
  EXPECT_THAT(device.requests(), ElementsAre("[00 04 01]", "[00 08 02 00]", "[00 0C 01]"));
  EXPECT_FALSE(is_on);
  EXPECT_TRUE(power_off(ipmi).ok);
  EXPECT_TRUE(board.power_on(ipmi, 60s).ok);
  EXPECT_TRUE(is_on);
}

TEST_F(Serial, IpmiSeesThroughEchoAndNoise) {
  const MockDevice device{tty, [&](const std::string& request) {
                            return request + "\r\n\xff]login: [zz][04 FC 01 00 00 00 00]" + bmc(request);
                          }};
  EXPECT_TRUE(power_off(method(Driver::ipmi_terminal, {{"login", "admin"}, {"passwd", "hunter2"}})).ok);
  EXPECT_FALSE(is_on);
}

TEST_F(Serial, IpmiTakesNothingButAnExplicitOff) {
  const auto ipmi = method(Driver::ipmi_terminal);
  const auto reply = [](const std::string& rest) {
    return [rest](const std::string& request) { return fmt::format("[04 {} {}", request.substr(4, 2), rest); };
  };
  expect_failure(ipmi, [](const std::string&) { return ""; });
  expect_failure(ipmi, [](const std::string& request) { return request; });
  expect_failure(ipmi, [](const std::string&) { return std::string(3000, '\x55'); });
  expect_failure(ipmi, [](const std::string&) { return "[04 FC 01 00 00 00 00]"; });
  expect_failure(ipmi, reply("01 00 00"));
  expect_failure(ipmi, reply("01 00]"));
  expect_failure(ipmi, reply("01 C1 00 00 00]"));
  expect_failure(ipmi, [&](const std::string& request) {
    is_on = true;
    return bmc(request);
  });
  expect_failure(method(Driver::ipmi_terminal, {{"login", "nobody"}, {"passwd", "hunter2"}}),
                 [&](const std::string& request) { return request + bmc(request); });
}

TEST_F(Serial, IpmiFailsTheCheckOfAnAccountThatMayOnlyLook) {
  const MockDevice device{tty, working_bmc};
  const auto ipmi = method(Driver::ipmi_terminal);
  is_operator = may_be_operator = false;
  for (const bool has_them : {true, false}) {
    has_boot_options = has_them;
    const core::DeviceResult result = board.check(ipmi.outlets[0], host::Deadline{60s});
    EXPECT_FALSE(result.ok);
    EXPECT_THAT(result.detail, HasSubstr("Operator"));
  }
  EXPECT_THAT(power_off(ipmi).detail, HasSubstr("Operator"));
  EXPECT_TRUE(is_on);
}

TEST_F(Serial, IpmiRaisesASessionThatBeginsAsUser) {
  const MockDevice device{tty, working_bmc};
  const auto ipmi = method(Driver::ipmi_terminal);
  for (const bool has_them : {true, false}) {
    has_boot_options = has_them;
    is_operator = false;
    EXPECT_EQ(board.check(ipmi.outlets[0], host::Deadline{60s}), (core::DeviceResult{true, "power is on"}));
  }
  is_operator = false;
  EXPECT_TRUE(power_off(ipmi).ok);
  EXPECT_FALSE(is_on);
}

TEST_F(Serial, IpmiSendsAnUndeliveredRequestAgain) {
  int requests = 0;
  const MockDevice device{
      tty, [&](const std::string& request) { return ++requests % 2 == 1 ? "[ERR 80]\r\n" : bmc(request); }};
  EXPECT_TRUE(power_off(method(Driver::ipmi_terminal, {{"login", "admin"}, {"passwd", "hunter2"}})).ok);
  EXPECT_FALSE(is_on);
}

TEST_F(Serial, IpmiGivesUpOnARequestThatNeverGetsThrough) {
  const MockDevice device{tty, [](const std::string&) { return "[ERR 80]\r\n"; }};
  EXPECT_THAT(power_off(method(Driver::ipmi_terminal)).detail, HasSubstr("kept rejecting"));
  EXPECT_EQ(device.requests().size(), 4U);
}

TEST_F(Serial, AnUnpluggedAdapterFailsAndIsOpenedAgain) {
  const auto ipmi = method(Driver::ipmi_terminal);
  EXPECT_THAT(power_off(ipmi).detail, HasSubstr("cannot open"));
  std::optional<MockDevice> device{std::in_place, tty, working_bmc};
  EXPECT_TRUE(power_off(ipmi).ok);
  std::filesystem::remove(tty);
  device.reset();
  EXPECT_FALSE(power_off(ipmi).ok);
  device.emplace(tty, working_bmc);
  EXPECT_TRUE(power_off(ipmi).ok);
}

TEST_F(Serial, Rps10SendsNineBytesAndWaitsForItsPlug) {
  const MockDevice device{tty, [](const std::string& request) {
                            return request.back() == '1' ? "Complete\n\r" : "Plug 3 Off\n\rComplete\n\r";
                          }};
  const auto rps10 = method(Driver::rps10, {{"port", "3"}});
  EXPECT_TRUE(power_off(rps10).ok);
  EXPECT_TRUE(board.power_on(rps10, 60s).ok);
  const std::string prefix = "\x02\x18\x18\x02\x18\x18";
  EXPECT_THAT(device.requests(), ElementsAre(prefix + "30", prefix + "31"));
}

TEST_F(Serial, Rps10TakesNothingButAnExplicitOff) {
  const auto rps10 = method(Driver::rps10, {{"port", "3"}});
  for (const char* answer :
       {"", "Plug 3 Off\r\n", "Complete\r\n", "Plug 4 Off\r\nComplete\r\n", "Plug 3 On\r\nComplete\r\n"}) {
    expect_failure(rps10, [answer](const std::string&) { return answer; });
  }
}

TEST_F(Serial, APlugThatMeansAllIsNeverSent) {
  const MockDevice device{tty, [](const std::string&) { return "Plug * Off\r\nComplete\r\n"; }};
  EXPECT_THAT(power_off(method(Driver::rps10, {{"port", "*"}})).detail, HasSubstr("every plug"));
  EXPECT_THAT(device.requests(), ElementsAre());
}

TEST_F(Serial, ADialogueIsHeldStepByStep) {
  const MockDevice device{
      tty, [](const std::string& request) {
        return request + (request == "hunter2" ? "\r\n> " : request.empty() ? "Password:" : "\r\n7 is off");
      }};
  const std::string off =
      R"(send \r | expect Password: | send {passwd}\r | expect >\x20 | send off {port}\r | expect {port} is off)";
  EXPECT_TRUE(power_off(method(Driver::dialogue, {{"off", off}, {"passwd", "hunter2"}, {"port", "7"}})).ok);
  EXPECT_THAT(device.requests(), ElementsAre("", "hunter2", "off 7"));
}

TEST_F(Serial, ADialogueTakesNeitherAnEchoNorAnEarlierAnswer) {
  const auto dialogue = method(Driver::dialogue, {{"off", R"(send {passwd}\r | expect done)"}, {"passwd", "hunter2"}});
  expect_failure(dialogue, [](const std::string& request) { return request; });

  std::atomic<bool> answers = true;
  const MockDevice device{tty, [&](const std::string&) { return answers ? "done done" : ""; }};
  EXPECT_TRUE(power_off(dialogue).ok);
  answers = false;
  EXPECT_FALSE(board.power_off(dialogue, host::Deadline{150ms}).ok);
}

TEST_F(Serial, ACheckSwitchesNothing) {
  const MockDevice device{tty, [&](const std::string& request) {
                            if (request.starts_with('[')) {
                              return bmc(request);
                            }
                            return std::string{request.ends_with("3?") ? "Plug 3 On\r\nComplete\r\n" : "ready"};
                          }};
  const auto check = [&](const core::ResetMethod& method) {
    return board.check(method.outlets[0], host::Deadline{60s});
  };
  EXPECT_EQ(check(method(Driver::ipmi_terminal)), (core::DeviceResult{true, "power is on"}));
  EXPECT_EQ(check(method(Driver::rps10, {{"port", "3"}})), (core::DeviceResult{true, "power is on"}));
  EXPECT_TRUE(check(method(Driver::dialogue,
                           {{"off", R"(send off\r | expect done)"}, {"check", R"(send hello\r | expect ready)"}}))
                  .ok);
  EXPECT_THAT(device.requests(), ElementsAre("[00 04 01]", "[00 08 09 00 00 00]", testing::EndsWith("3?"), "hello"));
}

TEST_F(Serial, APulseFailsOnAPortWithoutModemLines) {
  const MockDevice device{tty, working_bmc};
  const core::DeviceResult result = power_off(method(Driver::pulse, {{"signal", "dtr"}, {"trusted", "1"}}));
  EXPECT_FALSE(result.ok);
  EXPECT_THAT(result.detail, HasSubstr("cannot move DTR and RTS"));
}

}  // namespace
}  // namespace efm::reset
