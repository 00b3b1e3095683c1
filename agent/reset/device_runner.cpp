#include "reset/device_runner.h"

#include <fmt/format.h>

#include <stdexcept>
#include <vector>

#include "host/text.h"

namespace efm::reset {
namespace {

constexpr Duration line_poll_interval{5};
// A reset may be waiting for the line.
constexpr Duration max_line_check_time{2000};
constexpr std::size_t max_device_detail_bytes = 300;

std::unique_ptr<Controller> make_serial_controller(const core::Outlet& outlet, SerialLine& line) {
  switch (outlet.driver) {
    case core::Driver::ipmi_terminal:
      return make_ipmi_terminal(outlet, line);
    case core::Driver::rps10:
      return make_rps10(outlet, line);
    case core::Driver::pulse:
      return make_pulse(outlet, line);
    default:
      return make_dialogue(outlet, line);
  }
}

}  // namespace

core::DeviceResult DeviceRunner::power_off(const core::ResetMethod& method, const host::Deadline& deadline) {
  std::vector<std::string> devices;
  for (const core::Outlet& outlet : method.outlets) {
    if (outlet.switching == core::Switching::on) {
      continue;
    }
    const core::DeviceResult result = use(outlet, deadline, [&](Controller& controller) {
      controller.power_off(deadline);
      return std::string{};
    });
    if (!result.ok) {
      return {false, fmt::format("{}: {}", outlet.device, result.detail)};
    }
    devices.push_back(outlet.device);
  }
  if (devices.empty()) {
    return {false, fmt::format("the method {} switches nothing off", method.name)};
  }
  return {true, fmt::format("switched off by {}", fmt::join(devices, " and "))};
}

core::DeviceResult DeviceRunner::power_on(const core::ResetMethod& method, Duration limit) {
  core::DeviceResult outcome{.ok = true};
  for (const core::Outlet& outlet : method.outlets) {
    if (outlet.switching == core::Switching::off) {
      continue;
    }
    const host::Deadline deadline{limit};
    const core::DeviceResult result = use(outlet, deadline, [&](Controller& controller) {
      controller.power_on(deadline);
      return std::string{};
    });
    if (!result.ok) {
      outcome = {false, fmt::format("{}: {}", outlet.device, result.detail)};
    }
  }
  return outcome;
}

core::DeviceResult DeviceRunner::check(const core::Outlet& outlet, const host::Deadline& deadline) {
  return use(outlet, deadline, [&](Controller& controller) {
    const bool is_serial = outlet.driver != core::Driver::fence_agent;
    return controller.check(is_serial ? deadline.within(max_line_check_time) : deadline);
  });
}

core::DeviceResult DeviceRunner::use(const core::Outlet& outlet, const host::Deadline& deadline, const Use& action) {
  try {
    if (const auto fault = core::outlet_fault(outlet)) {
      return {false, *fault};
    }
    if (deadline.expired()) {
      return {false, "the time was up before its turn came"};
    }
    const bool is_serial = outlet.driver != core::Driver::fence_agent;
    return {true, is_serial ? use_line(outlet, deadline, action) : action(*make_fence_agent(outlet))};
  } catch (const std::exception& error) {
    return {false, host::shorten(host::one_line(error.what()), max_device_detail_bytes)};
  }
}

std::string DeviceRunner::use_line(const core::Outlet& outlet, const host::Deadline& deadline, const Use& action) {
  SharedLine& shared = line_at(core::parameter(outlet, "tty"));
  std::unique_lock lock{shared.mutex, std::defer_lock};
  if (!host::wait_until(deadline, line_poll_interval, [&] { return lock.try_lock(); })) {
    throw std::runtime_error{"its line stayed busy"};
  }
  const auto speed = static_cast<unsigned>(std::stoul(core::parameter(outlet, "speed", "9600")));
  shared.line.open(speed, outlet.driver == core::Driver::pulse);
  return action(*make_serial_controller(outlet, shared.line));
}

DeviceRunner::SharedLine& DeviceRunner::line_at(const std::string& path) {
  const std::lock_guard lock{mutex_};
  return lines_.try_emplace(path, path).first->second;
}

}  // namespace efm::reset
