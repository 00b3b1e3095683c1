// Any other controller, by the dialogues that the user has written for it.
#include "core/model/reset_dialogue.h"

#include <fmt/core.h>

#include "reset/controller.h"

namespace efm::reset {
namespace {

class DialogueController final : public Controller {
 public:
  DialogueController(const core::Outlet& outlet, SerialLine& line) : outlet_{outlet}, line_{line} {}

  void power_off(const host::Deadline& deadline) override { hold("off", deadline); }
  void power_on(const host::Deadline& deadline) override { hold("on", deadline); }

  std::string check(const host::Deadline& deadline) override {
    return hold("check", deadline) ? "it answers" : "the port works; there is no check dialogue";
  }

 private:
  // False if there is no such dialogue.
  bool hold(const std::string& name, const host::Deadline& deadline) {
    unsigned step = 0;
    for (const core::Utterance& utterance : core::parse_dialogue(core::parameter(outlet_, name), outlet_.parameters)) {
      ++step;
      if (!utterance.is_expected) {
        line_.send(utterance.bytes, deadline);
        continue;
      }
      const auto find_end = [&](std::string_view unread) {
        const auto start = unread.find(utterance.bytes);
        return start == std::string_view::npos ? 0 : start + utterance.bytes.size();
      };
      line_.receive(find_end, fmt::format("answer for step {} of \"{}\"", step, name), deadline);
    }
    return step > 0;
  }

  const core::Outlet& outlet_;
  SerialLine& line_;
};

}  // namespace

std::unique_ptr<Controller> make_dialogue(const core::Outlet& outlet, SerialLine& line) {
  return std::make_unique<DialogueController>(outlet, line);
}

}  // namespace efm::reset
