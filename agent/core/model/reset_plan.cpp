#include "core/model/reset_plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <stdexcept>

#include "core/model/reset_dialogue.h"

namespace efm::core {
namespace {

using OutletFault = std::optional<std::string>;

constexpr std::size_t max_ipmi_password_bytes = 16;
constexpr std::size_t max_pulse_digits = 4;

bool is_among(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

bool is_digits(std::string_view text, std::size_t most) {
  return !text.empty() && text.size() <= most && text.find_first_not_of("0123456789") == std::string_view::npos;
}

OutletFault plug_fault(const Outlet& outlet) {
  for (const char* name : {"port", "plug"}) {
    if (is_among(parameter(outlet, name), {"*", "all", "All", "ALL"})) {
      return fmt::format("{}=\"{}\" means every plug, and would switch off other nodes too. Name one plug.", name,
                         parameter(outlet, name));
    }
  }
  return std::nullopt;
}

OutletFault fence_agent_fault(const Outlet& outlet) {
  if (outlet.agent.empty() || (outlet.agent.find('/') != std::string::npos && !outlet.agent.starts_with('/'))) {
    return "agent must be a program's name or its absolute path.";
  }
  for (const auto& [name, value] : outlet.parameters) {
    if (value.find_first_of("\r\n") != std::string::npos) {
      return fmt::format("{} holds a line break, which a fence agent would take for another parameter.", name);
    }
  }
  return std::nullopt;
}

OutletFault ipmi_fault(const Outlet& outlet) {
  const std::string password = parameter(outlet, "passwd");
  const bool is_plain = std::ranges::all_of(parameter(outlet, "login") + password, [](char letter) {
    return std::isgraph(static_cast<unsigned char>(letter)) != 0 && letter != '[' && letter != ']';
  });
  if (!is_plain || password.size() > max_ipmi_password_bytes) {
    return "Terminal Mode takes no space or bracket in login and passwd, and 16 characters at most in passwd.";
  }
  return std::nullopt;
}

OutletFault pulse_fault(const Outlet& outlet) {
  if (!is_among(parameter(outlet, "signal"), {"dtr", "rts"})) {
    return "signal must be dtr or rts.";
  }
  if (!is_digits(parameter(outlet, "msduration", "1"), max_pulse_digits)) {
    return "msduration must be a number of milliseconds below 10000.";
  }
  if (!is_among(parameter(outlet, "trusted", "0"), {"0", "1"})) {
    return "trusted must be 0 or 1.";
  }
  return std::nullopt;
}

OutletFault dialogue_fault(const Outlet& outlet) {
  for (const char* name : {"off", "on", "check"}) {
    try {
      if (parse_dialogue(parameter(outlet, name), outlet.parameters).empty() && std::string_view{name} == "off") {
        return "off must hold the dialogue that switches the node off.";
      }
    } catch (const std::invalid_argument& error) {
      return fmt::format("the dialogue in {} {}.", name, error.what());
    }
  }
  return std::nullopt;
}

OutletFault serial_fault(const Outlet& outlet) {
  if (outlet.owner.empty()) {
    return "owner must name the node that the serial line is plugged into.";
  }
  if (!parameter(outlet, "tty").starts_with('/')) {
    return "tty must be the absolute path of the serial port.";
  }
  if (!is_among(parameter(outlet, "speed", "9600"),
                {"1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200"})) {
    return "speed must be a standard rate from 1200 to 115200.";
  }
  switch (outlet.driver) {
    case Driver::ipmi_terminal:
      return ipmi_fault(outlet);
    case Driver::rps10:
      return is_digits(parameter(outlet, "port"), 1) ? OutletFault{} : "port must be one plug, from 0 to 9.";
    case Driver::pulse:
      return pulse_fault(outlet);
    default:
      return dialogue_fault(outlet);
  }
}

}  // namespace

const std::vector<ResetMethod>& methods_for(const ResetPlan& plan, const NodeName& node) {
  static const std::vector<ResetMethod> none;
  const auto found = std::ranges::find(plan, node, &ResetTarget::node);
  return found == plan.end() ? none : found->methods;
}

bool has_reset_methods(const ResetPlan& plan) {
  return std::ranges::any_of(plan, [](const ResetTarget& target) { return !target.methods.empty(); });
}

NodeName owner_of(const ResetMethod& method) {
  const auto owned = std::ranges::find_if(method.outlets, [](const Outlet& outlet) { return !outlet.owner.empty(); });
  return owned == method.outlets.end() ? NodeName{} : owned->owner;
}

Driver driver_named(std::string_view agent) {
  constexpr std::array<std::pair<std::string_view, Driver>, 4> built_in{{{"serial_ipmi", Driver::ipmi_terminal},
                                                                         {"serial_rps10", Driver::rps10},
                                                                         {"serial_pulse", Driver::pulse},
                                                                         {"serial_dialogue", Driver::dialogue}}};
  const auto* found = std::ranges::find_if(built_in, [&](const auto& entry) { return entry.first == agent; });
  return found == built_in.end() ? Driver::fence_agent : found->second;
}

std::string parameter(const Outlet& outlet, const std::string& name, const std::string& fallback) {
  const auto found = outlet.parameters.find(name);
  return found == outlet.parameters.end() ? fallback : found->second;
}

bool is_secret_parameter(std::string_view name) {
  constexpr std::array<std::string_view, 5> marks{"pass", "secret", "token", "key", "community"};
  return std::ranges::any_of(marks, [&](std::string_view mark) { return name.find(mark) != std::string_view::npos; });
}

std::optional<std::string> outlet_fault(const Outlet& outlet) {
  if (auto fault = plug_fault(outlet)) {
    return fault;
  }
  return outlet.driver == Driver::fence_agent ? fence_agent_fault(outlet) : serial_fault(outlet);
}

ResetPlan rename_node(ResetPlan plan, const NodeName& from, const NodeName& to) {
  for (ResetTarget& target : plan) {
    target.node = target.node == from ? to : target.node;
    for (ResetMethod& method : target.methods) {
      for (Outlet& outlet : method.outlets) {
        outlet.owner = outlet.owner == from ? to : outlet.owner;
      }
    }
  }
  return plan;
}

}  // namespace efm::core
