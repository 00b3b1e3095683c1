// The drivers. Each speaks to one kind of device about one outlet.
#pragma once

#include <memory>
#include <string>

#include "core/model/reset_plan.h"
#include "host/loop/deadline.h"
#include "reset/serial_line.h"

namespace efm::reset {

// Each call returns only on the device's explicit word, and otherwise throws std::runtime_error.
class Controller {
 public:
  virtual ~Controller() = default;

  virtual void power_off(const host::Deadline& deadline) = 0;
  virtual void power_on(const host::Deadline& deadline) = 0;

  // Switches nothing. Returns what the device said, such as "power is on".
  virtual std::string check(const host::Deadline& deadline) = 0;
};

// The outlet has no fault, and the line is open. Both must outlive the controller.
std::unique_ptr<Controller> make_fence_agent(const core::Outlet& outlet);
std::unique_ptr<Controller> make_ipmi_terminal(const core::Outlet& outlet, SerialLine& line);
std::unique_ptr<Controller> make_rps10(const core::Outlet& outlet, SerialLine& line);
std::unique_ptr<Controller> make_pulse(const core::Outlet& outlet, SerialLine& line);
std::unique_ptr<Controller> make_dialogue(const core::Outlet& outlet, SerialLine& line);

inline std::string describe_power(bool is_on) {
  return is_on ? "power is on" : "power is off";
}

}  // namespace efm::reset
