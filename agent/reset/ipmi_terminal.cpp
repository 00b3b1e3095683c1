// IPMI Terminal Mode: requests and replies are hexadecimal bytes between brackets.
#include <fmt/format.h>

#include <charconv>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "reset/controller.h"

namespace efm::reset {
namespace {

using Bytes = std::vector<std::uint8_t>;

// The first byte holds the network function, and the second the sequence number, each above two bits that stay 0.
constexpr std::uint8_t chassis_request = 0x00;
constexpr std::uint8_t chassis_reply = 0x04;
constexpr unsigned sequence_count = 64;
constexpr std::uint8_t get_chassis_status = 0x01;
constexpr std::uint8_t chassis_control = 0x02;
constexpr std::size_t reply_header_size = 4;
constexpr std::size_t chassis_status_size = 3;

constexpr Duration power_poll_interval{100};

// Empty unless it is all pairs of hexadecimal digits.
Bytes parse_hex_pairs(std::string text) {
  constexpr int hexadecimal = 16;
  std::erase(text, ' ');
  Bytes bytes(text.size() / 2);
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    const char* pair = text.data() + 2 * i;
    if (std::from_chars(pair, pair + 2, bytes[i], hexadecimal).ptr != pair + 2) {
      return {};
    }
  }
  return text.size() % 2 == 0 ? bytes : Bytes{};
}

class IpmiTerminal final : public Controller {
 public:
  IpmiTerminal(const core::Outlet& outlet, SerialLine& line) : outlet_{outlet}, line_{line} {}

  void power_off(const host::Deadline& deadline) override { set_power(false, deadline); }
  void power_on(const host::Deadline& deadline) override { set_power(true, deadline); }

  std::string check(const host::Deadline& deadline) override {
    log_in(deadline);
    return describe_power(is_on(deadline));
  }

 private:
  // The acknowledgement may come before the deed, so only the status counts.
  void set_power(bool on, const host::Deadline& deadline) {
    log_in(deadline);
    // Some controllers refuse to switch off what is off.
    if (is_on(deadline) == on) {
      return;
    }
    ask(chassis_control, {static_cast<std::uint8_t>(on ? 1 : 0)}, deadline);
    while (is_on(deadline) != on) {
      if (!deadline.sleep(power_poll_interval)) {
        throw std::runtime_error{fmt::format("the controller took the command, but {}", describe_power(!on))};
      }
    }
  }

  void log_in(const host::Deadline& deadline) {
    const std::string user = core::parameter(outlet_, "login");
    if (user.empty()) {
      return;
    }
    const std::string password = core::parameter(outlet_, "passwd");
    line_.send(fmt::format("[SYS PWD -U {}{}{}]\r\n", user, password.empty() ? "" : " ", password), deadline);
    while (next_message("answer to the login", deadline) != "OK") {
    }
  }

  bool is_on(const host::Deadline& deadline) {
    const Bytes status = ask(get_chassis_status, {}, deadline);
    if (status.size() < chassis_status_size) {
      throw std::runtime_error{"the controller's chassis status is too short"};
    }
    return (status.front() & 1U) != 0;
  }

  Bytes ask(std::uint8_t command, const Bytes& data, const host::Deadline& deadline) {
    const auto sequence = static_cast<std::uint8_t>((line_.next_sequence() % sequence_count) << 2U);
    Bytes request{chassis_request, sequence, command};
    request.insert(request.end(), data.begin(), data.end());
    line_.send(fmt::format("[{:02X}]\r\n", fmt::join(request, " ")), deadline);

    Bytes reply;
    while (reply.size() < reply_header_size || reply[0] != chassis_reply || reply[1] != sequence ||
           reply[2] != command) {
      reply = parse_hex_pairs(next_message("reply", deadline));
    }
    if (const std::uint8_t code = reply[3]; code != 0) {
      throw std::runtime_error{fmt::format("the controller answered with completion code {:02X}", code)};
    }
    return {reply.begin() + reply_header_size, reply.end()};
  }

  // What stands between the next pair of brackets.
  std::string next_message(std::string_view what, const host::Deadline& deadline) {
    const auto closing_bracket = [](std::string_view unread) { return unread.find(']') + 1; };
    const std::string text = line_.receive(closing_bracket, what, deadline);
    const auto opening = text.rfind('[');
    std::string message = opening == std::string::npos ? "" : text.substr(opening + 1, text.size() - opening - 2);
    if (message.starts_with("ERR")) {
      throw std::runtime_error{"the controller rejected the request; check login and passwd"};
    }
    return message;
  }

  const core::Outlet& outlet_;
  SerialLine& line_;
};

}  // namespace

std::unique_ptr<Controller> make_ipmi_terminal(const core::Outlet& outlet, SerialLine& line) {
  return std::make_unique<IpmiTerminal>(outlet, line);
}

}  // namespace efm::reset
