// What a reset controller answers, through a pseudo-terminal, and the dialogues that users write for one.
#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <thread>
#include <utility>

#include "core/model/reset_dialogue.h"
#include "fuzz/target.h"
#include "reset/controller.h"

namespace efm::fuzz {
namespace {

// A longer reply would not fit into the terminal.
constexpr std::size_t max_reply_bytes = 2048;

using MakeController = std::unique_ptr<reset::Controller> (*)(const core::Outlet&, reset::SerialLine&);

// The device answers the first request with the input, and every request with `last_word`, which spares the driver any
// wait.
Target reply_target(std::string name, MakeController make, const std::string& last_word, std::string seed) {
  const auto run = [make, last_word](std::string_view input) {
    const host::Descriptor device(::posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC));
    require(device && ::unlockpt(device.get()) == 0, "there is a pseudo-terminal");
    reset::SerialLine line(::ptsname(device.get()));
    line.open(9600, false);

    const host::Deadline deadline(std::chrono::minutes{1});
    const std::jthread answering([&](const std::stop_token& stop) {
      const host::Deadline until_checked(deadline.remaining(), stop);
      std::string reply = std::string(input.substr(0, max_reply_bytes)) + last_word;
      std::array<char, max_reply_bytes> request{};
      while (until_checked.wait_readable(device.get()) && ::read(device.get(), request.data(), request.size()) > 0) {
        require(host::write_all(device.get(), std::exchange(reply, last_word)), "the driver listens");
      }
    });
    const core::Outlet outlet{.parameters = {{"port", "1"}, {"check", "send ? | expect ready"}}};
    const bool is_answered = is_accepted<std::runtime_error>([&] { make(outlet, line)->check(deadline); });
    require(!deadline.expired(), "the driver finds the answer after any noise");
    return is_answered;
  };
  return {std::move(name), run, {std::move(seed)}};
}

bool read_dialogue(std::string_view input) {
  core::Dialogue dialogue;
  if (!is_accepted<std::invalid_argument>([&] {
        dialogue = core::parse_dialogue(input, {{"port", "1"}, {"no", ""}});
      })) {
    return false;
  }
  require(dialogue.empty() || (dialogue.back().is_expected && !dialogue.back().bytes.empty()),
          "silence does not pass for an answer");
  return true;
}

}  // namespace

Targets serial_targets() {
  // A failed status, a boot option, and the replies that a change of privilege would need.
  const std::string ipmi_replies = "][04 04 01 FF][04 08 09 00][1C 0C 3B 00][04 10 09 00][1C 10 3B 00][1C 14 3B 00]";
  return {
      reply_target("ipmi_reply", reset::make_ipmi_terminal, ipmi_replies, "[00 04 01]\r\n[04 04 01 00 01 00 00]\r\n"),
      reply_target("rps10_reply", reset::make_rps10, "\rRPS-10 Ready\rComplete\r", "Plug 1 On\r\nComplete\r\n"),
      reply_target("dialogue_reply", reset::make_dialogue, "ready", "? busy\r\n"),
      {"dialogue", read_dialogue, {R"(send off {port}\x0d\n | expect Plug {port}{no} is off)"}}};
}

}  // namespace efm::fuzz
