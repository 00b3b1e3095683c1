// IPMI Terminal Mode: requests and replies are hexadecimal bytes between brackets.
#include <fmt/format.h>

#include <charconv>
#include <cstdint>
#include <functional>
#include <stdexcept>
#include <vector>

#include "reset/controller.h"

namespace efm::reset {
namespace {

using Bytes = std::vector<std::uint8_t>;

// The first byte holds the network function, and the second the sequence number, each above two bits that stay 0.
struct IpmiCommand {
  std::uint8_t function;
  std::uint8_t code;
};

constexpr IpmiCommand get_chassis_status{0x00, 0x01};
constexpr IpmiCommand chassis_control{0x00, 0x02};
constexpr IpmiCommand get_boot_options{0x00, 0x09};
constexpr IpmiCommand set_session_privilege{0x18, 0x3B};
constexpr std::uint8_t reply_flag = 0x04;
constexpr std::uint8_t operator_level = 3;

// Completion codes.
constexpr std::uint8_t invalid_command = 0xC1;
constexpr std::uint8_t insufficient_privilege = 0xD4;

constexpr unsigned sequence_count = 64;
constexpr std::size_t reply_header_size = 4;
constexpr std::size_t chassis_status_size = 3;

constexpr Duration power_poll_interval{100};
constexpr int max_sendings = 4;
constexpr Duration pause_before_resending{200};

struct IpmiReply {
  std::uint8_t completion_code = 0;
  Bytes data;
};

void require_completion(const IpmiReply& reply) {
  if (reply.completion_code == insufficient_privilege) {
    throw std::runtime_error{
        "the account may not switch the power; give it and the serial channel the privilege level Operator or higher"};
  }
  if (reply.completion_code != 0) {
    throw std::runtime_error{fmt::format("the controller answered with completion code {:02X}", reply.completion_code)};
  }
}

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
    const bool has_power = is_on(deadline);
    require_operator(deadline);
    return describe_power(has_power);
  }

 private:
  // The acknowledgement may come before the deed, so only the status counts.
  void set_power(bool on, const host::Deadline& deadline) {
    log_in(deadline);
    // Some controllers refuse to switch off what is off.
    if (is_on(deadline) == on) {
      return;
    }
    require_completion(ask_as_operator(chassis_control, {static_cast<std::uint8_t>(on ? 1 : 0)}, deadline));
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
    const auto is_ok = [](const std::string& message) { return message == "OK"; };
    if (!exchange(fmt::format("SYS PWD -U {}{}{}", user, password.empty() ? "" : " ", password), is_ok,
                  "answer to the login", deadline)) {
      throw std::runtime_error{"the controller rejected the login; check login and passwd"};
    }
  }

  bool is_on(const host::Deadline& deadline) {
    const IpmiReply status = ask(get_chassis_status, {}, deadline);
    require_completion(status);
    if (status.data.size() < chassis_status_size) {
      throw std::runtime_error{"the controller's chassis status is too short"};
    }
    return (status.data.front() & 1U) != 0;
  }

  // Any user may read the status. Reading a boot option needs the same level as switching does, and changes nothing.
  void require_operator(const host::Deadline& deadline) {
    const IpmiReply reply = ask_as_operator(get_boot_options, {0, 0, 0}, deadline);
    if (reply.completion_code == insufficient_privilege ||
        (reply.completion_code == invalid_command && !try_to_become_operator(deadline))) {
      require_completion({insufficient_privilege});
    }
  }

  // A session may begin below the level that its account allows.
  IpmiReply ask_as_operator(IpmiCommand command, const Bytes& data, const host::Deadline& deadline) {
    const IpmiReply reply = ask(command, data, deadline);
    const bool is_raised = reply.completion_code == insufficient_privilege && try_to_become_operator(deadline);
    return is_raised ? ask(command, data, deadline) : reply;
  }

  // False if it is refused. A line without sessions does not know the command.
  bool try_to_become_operator(const host::Deadline& deadline) {
    const std::uint8_t code = ask(set_session_privilege, {operator_level}, deadline).completion_code;
    return code == 0 || code == invalid_command;
  }

  IpmiReply ask(IpmiCommand command, const Bytes& data, const host::Deadline& deadline) {
    const auto sequence = static_cast<std::uint8_t>((line_.next_sequence() % sequence_count) << 2U);
    Bytes request{command.function, sequence, command.code};
    request.insert(request.end(), data.begin(), data.end());

    Bytes reply;
    const auto is_reply = [&](const std::string& message) {
      reply = parse_hex_pairs(message);
      return reply.size() >= reply_header_size && reply[0] == (command.function | reply_flag) && reply[1] == sequence &&
             reply[2] == command.code;
    };
    if (!exchange(fmt::format("{:02X}", fmt::join(request, " ")), is_reply, "reply", deadline)) {
      throw std::runtime_error{"the controller kept rejecting the request; check the cable, login and passwd"};
    }
    return {reply[3], {reply.begin() + reply_header_size, reply.end()}};
  }

  // "[ERR nn]" says that a request did not get through, so it is sent again. False if that is all that ever comes.
  bool exchange(const std::string& request, const std::function<bool(const std::string&)>& is_answer,
                std::string_view what, const host::Deadline& deadline) {
    for (int sendings = 1;; ++sendings) {
      line_.send(fmt::format("[{}]\r\n", request), deadline);
      std::string message;
      while (!message.starts_with("ERR")) {
        message = next_message(what, deadline);
        if (is_answer(message)) {
          return true;
        }
      }
      if (sendings == max_sendings || !deadline.sleep(pause_before_resending)) {
        return false;
      }
    }
  }

  // What stands between the next pair of brackets.
  std::string next_message(std::string_view what, const host::Deadline& deadline) {
    const auto closing_bracket = [](std::string_view unread) { return unread.find(']') + 1; };
    const std::string text = line_.receive(closing_bracket, what, deadline);
    const auto opening = text.rfind('[');
    return opening == std::string::npos ? "" : text.substr(opening + 1, text.size() - opening - 2);
  }

  const core::Outlet& outlet_;
  SerialLine& line_;
};

}  // namespace

std::unique_ptr<Controller> make_ipmi_terminal(const core::Outlet& outlet, SerialLine& line) {
  return std::make_unique<IpmiTerminal>(outlet, line);
}

}  // namespace efm::reset
