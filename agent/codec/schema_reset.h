// The JSON names for resets and ties. They are stored and sent: never change one.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <string_view>

#include "codec/codec.h"

namespace efm::codec {

inline Duration doubled(Duration timeout) {
  return 2 * std::clamp(timeout, Duration{}, Duration::max() / 2);
}

inline std::map<NodeName, Duration> doubled(std::map<NodeName, Duration> timeouts) {
  for (auto& [node, timeout] : timeouts) {
    timeout = doubled(timeout);
  }
  return timeouts;
}

// A coordinator of the first release waits for one timeout of a watchdog, where two can pass. So the name that it knows
// is written with twice the value. That name is believed only where the newer one is missing.
void older_watchdog_field(const char* older_name, auto& timeouts, auto&& field) {
  auto older = doubled(timeouts);
  field(older_name, older);
  if (older != doubled(timeouts)) {
    timeouts = older;
  }
}

constexpr void watchdog_fields(const char* older_name, const char* name, auto& timeouts, auto&& field) {
  // At compile time the members are only being counted.
  if (!std::is_constant_evaluated()) {
    older_watchdog_field(older_name, timeouts, field);
  }
  field(name, timeouts);
}

constexpr void fields(core::Outlet& value, auto&& field) {
  field("device", value.device);
  field("driver", value.driver);
  field("agent", value.agent);
  field("owner", value.owner);
  field("parameters", value.parameters);
  field("switching", value.switching);
}

constexpr void fields(core::ResetMethod& value, auto&& field) {
  field("name", value.name);
  field("outlets", value.outlets);
}

constexpr void fields(core::ResetTarget& value, auto&& field) {
  field("node", value.node);
  field("methods", value.methods);
}

constexpr void fields(core::DeviceResult& value, auto&& field) {
  field("ok", value.ok);
  field("detail", value.detail);
}

constexpr void fields(core::ResetOrder& value, auto&& field) {
  field("ticket", value.ticket);
  field("runner", value.runner);
  field("method", value.method);
  field("leaves_off", value.leaves_off);
  field("request", value.request);
}

constexpr void fields(core::ResetResult& value, auto&& field) {
  field("ticket", value.ticket);
  field("request", value.request);
  field("is_down", value.is_down);
  field("detail", value.detail);
}

constexpr void fields(core::ResetCase& value, auto&& field) {
  field("cause", value.cause);
  field("opened_in", value.opened_in);
  field("run", value.run);
  field("order", value.order);
  field("failures", value.failures);
  field("is_down", value.is_down);
  field("detail", value.detail);
}

constexpr void fields(core::Resets& value, auto&& field) {
  field("disabled", value.disabled);
  field("cases", value.cases);
  field("generation", value.generation);
  field("tie_breaker", value.tie_breaker);
  field("longest_promise", value.longest_promise);
  watchdog_fields("watchdogs", "watchdog_timeouts", value.watchdogs, field);
}

constexpr void fields(core::Seal& value, auto&& field) {
  field("issuer", value.issuer);
  field("ticket", value.ticket);
}

constexpr void fields(core::LogEnd& value, auto&& field) {
  field("term", value.term);
  field("index", value.index);
}

constexpr void fields(core::TieClaim& value, auto&& field) {
  field("half", value.half);
  field("is_forced", value.is_forced);
  field("serial", value.serial);
  field("has_membership", value.has_membership);
  field("has_steady_voters", value.has_steady_voters);
  field("log", value.log);
  field("orders", value.orders);
  field("sealing", value.sealing);
  field("activity", value.activity);
}

constexpr void fields(core::ResetReport& value, auto&& field) {
  field("generation", value.generation);
  field("seal", value.seal);
  field("tie", value.tie);
  field("forces_quorum", value.forces_quorum);
  field("has_shots_out", value.has_shots_out);
  field("other_clocks", value.other_clocks);
  field("spared", value.spared);
  field("promise_length", value.promise_length);
  watchdog_fields("watchdog", "watchdog_timeout", value.watchdog, field);
  field("results", value.results);
  field("devices", value.devices);
  field("inquiries", value.inquiries);
  field("answered", value.answered);
}

constexpr void fields(core::command::ResetNode& value, auto&& field) {
  field("node", value.node);
}

constexpr void fields(core::command::DisableNode& value, auto&& field) {
  field("node", value.node);
  field("disabled", value.disabled);
}

constexpr auto names(core::Driver /*tag*/) {
  return std::to_array<std::string_view>({"fence_agent", "ipmi_terminal", "rps10", "pulse", "dialogue"});
}

constexpr auto names(core::Switching /*tag*/) {
  return std::to_array<std::string_view>({"off_and_on", "off", "on"});
}

constexpr auto names(core::ResetCause /*tag*/) {
  return std::to_array<std::string_view>({"silent", "failed_stop", "requested"});
}

}  // namespace efm::codec
