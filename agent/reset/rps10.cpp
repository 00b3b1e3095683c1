// The WTI RPS-10 power switch.
#include <fmt/core.h>

#include <stdexcept>

#include "host/text.h"
#include "reset/controller.h"

namespace efm::reset {
namespace {

class Rps10 final : public Controller {
 public:
  Rps10(const core::Outlet& outlet, SerialLine& line) : plug_{core::parameter(outlet, "port")}, line_{line} {}

  void power_off(const host::Deadline& deadline) override {
    command('0', deadline);
    await(fmt::format("Plug {} Off", plug_), deadline);
    await("Complete", deadline);
  }

  // Some units do not say "On".
  void power_on(const host::Deadline& deadline) override {
    command('1', deadline);
    await("Complete", deadline);
  }

  std::string check(const host::Deadline& deadline) override {
    command('?', deadline);
    while (true) {
      const std::string answer = next_line("status", deadline);
      const bool is_on = answer.ends_with(fmt::format("Plug {} On", plug_));
      if (is_on || answer.ends_with(fmt::format("Plug {} Off", plug_))) {
        await("Complete", deadline);
        return describe_power(is_on);
      }
      if (answer.ends_with("RPS-10 Ready")) {
        return "it is ready";
      }
    }
  }

 private:
  void command(char operation, const host::Deadline& deadline) {
    line_.send(fmt::format("\x02\x18\x18\x02\x18\x18{}{}\r", plug_, operation), deadline);
  }

  void await(const std::string& answer, const host::Deadline& deadline) {
    while (!next_line(fmt::format("\"{}\"", answer), deadline).ends_with(answer)) {
    }
  }

  std::string next_line(std::string_view what, const host::Deadline& deadline) {
    const auto line_end = [](std::string_view unread) { return unread.find_first_of("\r\n") + 1; };
    return std::string{host::trim(line_.receive(line_end, what, deadline))};
  }

  std::string plug_;
  SerialLine& line_;
};

}  // namespace

std::unique_ptr<Controller> make_rps10(const core::Outlet& outlet, SerialLine& line) {
  return std::make_unique<Rps10>(outlet, line);
}

}  // namespace efm::reset
