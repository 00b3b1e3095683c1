// A fence agent: a program that takes no arguments, and reads "name=value" lines.
#include <fmt/core.h>

#include <filesystem>
#include <stdexcept>

#include "host/process/process.h"
#include "reset/controller.h"

namespace efm::reset {
namespace {

constexpr int status_when_off = 2;

// An unprivileged PATH lacks the folder where distributions put them.
std::string find_fence_agent(const std::string& agent) {
  const std::filesystem::path installed = std::filesystem::path{"/usr/sbin"} / agent;
  std::error_code ignored;
  return std::filesystem::exists(installed, ignored) ? installed.string() : agent;
}

void mask(std::string& text, const std::string& secret) {
  constexpr std::string_view stars = "***";
  for (auto at = text.find(secret); at != std::string::npos; at = text.find(secret, at + stars.size())) {
    text.replace(at, secret.size(), stars);
  }
}

class FenceAgent final : public Controller {
 public:
  explicit FenceAgent(const core::Outlet& outlet) : outlet_{outlet} {}

  // An agent answers 0 to these only once the device has confirmed the new state.
  void power_off(const host::Deadline& deadline) override { require_success(run("off", deadline)); }
  void power_on(const host::Deadline& deadline) override { require_success(run("on", deadline)); }

  std::string check(const host::Deadline& deadline) override {
    const host::ProcessResult result = run("status", deadline);
    if (result.ending == host::Ending::exited && result.exit_code == status_when_off) {
      return describe_power(false);
    }
    require_success(result);
    return describe_power(true);
  }

 private:
  host::ProcessResult run(std::string_view action, const host::Deadline& deadline) const {
    host::Command command{.arguments = {find_fence_agent(outlet_.agent)}, .dies_with_agent = true};
    for (const auto& [name, value] : outlet_.parameters) {
      command.input += fmt::format("{}={}\n", name, value);
    }
    // The last value of a name is the one that counts.
    command.input += fmt::format("action={}\n", action);
    host::ProcessResult result = host::run(command, deadline);
    for (const auto& [name, value] : outlet_.parameters) {
      if (core::is_secret_parameter(name) && !value.empty()) {
        mask(result.output, value);
        mask(result.errors, value);
      }
    }
    return result;
  }

  static void require_success(const host::ProcessResult& result) {
    if (!result.succeeded()) {
      throw std::runtime_error{result.describe()};
    }
  }

  const core::Outlet& outlet_;
};

}  // namespace

std::unique_ptr<Controller> make_fence_agent(const core::Outlet& outlet) {
  return std::make_unique<FenceAgent>(outlet);
}

}  // namespace efm::reset
