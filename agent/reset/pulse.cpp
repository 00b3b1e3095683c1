// A relay on DTR or RTS that presses the node's reset button. Nothing comes back.
#include <sys/ioctl.h>

#include <stdexcept>

#include "reset/controller.h"

namespace efm::reset {
namespace {

class Pulse final : public Controller {
 public:
  Pulse(const core::Outlet& outlet, SerialLine& line) : outlet_{outlet}, line_{line} {}

  void power_off(const host::Deadline& deadline) override {
    const int signal = core::parameter(outlet_, "signal") == "dtr" ? TIOCM_DTR : TIOCM_RTS;
    const Duration length{std::stoi(core::parameter(outlet_, "msduration", "500"))};
    line_.set_signals(signal, true);
    const bool was_whole = deadline.sleep(length);
    line_.set_signals(signal, false);
    if (!was_whole) {
      throw std::runtime_error{"the time was up before the pulse had its length"};
    }
    if (core::parameter(outlet_, "trusted") != "1") {
      throw std::runtime_error{"the pulse was sent, but nothing can confirm it"};
    }
  }

  void power_on(const host::Deadline& /*deadline*/) override {}

  std::string check(const host::Deadline& /*deadline*/) override {
    line_.set_signals(TIOCM_DTR | TIOCM_RTS, false);
    return "the port works; the cable cannot be checked";
  }

 private:
  const core::Outlet& outlet_;
  SerialLine& line_;
};

}  // namespace

std::unique_ptr<Controller> make_pulse(const core::Outlet& outlet, SerialLine& line) {
  return std::make_unique<Pulse>(outlet, line);
}

}  // namespace efm::reset
