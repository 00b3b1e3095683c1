#include "efmctl/commands/planned.h"

#include <fmt/core.h>

#include <ctime>
#include <stdexcept>

#include "api/control_client.h"
#include "config/syntax/text.h"
#include "config/syntax/values.h"
#include "core/base/text.h"
#include "efmctl/commands/follow.h"
#include "efmctl/local_agent.h"
#include "efmctl/output/status_json.h"
#include "host/loop/clock.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

Exit show_reply(const Arguments& arguments, const core::Reply& reply, const Console& console) {
  if (!reply.ok) {
    console.complain(reply.text);
  }
  if (arguments.has("json")) {
    console.say(reply_json(reply));
  } else if (reply.ok) {
    console.say(reply.text);
  }
  return exit_by(reply.ok);
}

Exit run_job(const Arguments& arguments, const core::ClusterCommand& request, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const core::Reply reply = agent.ask(request);
  return reply.ok && reply.follow ? follow_job(agent, *reply.follow, arguments.has("json"), console)
                                  : show_reply(arguments, reply, console);
}

core::ManagedSettings settings_argument(const Arguments& arguments) {
  const bool is_reset = arguments.has("reset");
  core::ManagedSettings settings;
  for (const std::string& word : arguments.all("SETTING")) {
    const std::size_t equals = word.find('=');
    const std::string name = to_lower(host::trim(std::string_view{word}.substr(0, equals)));
    if (is_reset != (equals == std::string::npos)) {
      throw std::invalid_argument(is_reset ? "-reset takes names without values."
                                           : fmt::format("{} is not NAME=VALUE.", config::in_quotes(word)));
    }
    const std::string value = is_reset ? "" : word.substr(equals + 1);
    if (host::one_line(value) != value) {
      throw std::invalid_argument(
          fmt::format("The value of {} holds a control character, or is not UTF-8.", config::in_quotes(name)));
    }
    if (!settings.emplace(name, core::ManagedSetting{value, is_reset}).second) {
      throw std::invalid_argument(fmt::format("{} is given twice.", config::in_quotes(name)));
    }
  }
  if (const auto fault = core::fault_in(settings)) {
    throw std::invalid_argument(*fault);
  }
  return settings;
}

std::optional<WallTime> read_time(const std::string& text, const std::string& format) {
  std::tm fields{};
  const char* end = ::strptime(text.c_str(), format.c_str(), &fields);
  if (end == nullptr || *end != '\0') {
    return std::nullopt;
  }
  const bool has_zone = format.ends_with('z');
  const std::tm given = fields;
  fields.tm_isdst = -1;
  const std::time_t seconds = has_zone ? ::timegm(&fields) - given.tm_gmtoff : std::mktime(&fields);
  // Both turn 30 February into March, and an hour that the clocks skip into the next.
  const bool exists = fields.tm_mday == given.tm_mday && fields.tm_hour == given.tm_hour;
  return exists ? std::optional{WallTime{std::chrono::seconds{seconds}}} : std::nullopt;
}

}  // namespace

Exit db_set(const Arguments& arguments, const Console& console) {
  return run_job(arguments, core::command::ChangeSettings{settings_argument(arguments)}, console);
}

Exit db_restart(const Arguments& arguments, const Console& console) {
  const core::command::RestartDatabases request{.only_pending = arguments.has("pending"),
                                                .in_place = arguments.has("in-place"),
                                                .dry_run = arguments.has("dry-run")};
  if (!arguments.has("cancel")) {
    return run_job(arguments, request, console);
  }
  if (request != core::command::RestartDatabases{}) {
    throw std::invalid_argument("-cancel goes with no other flag but -json.");
  }
  return run_job(arguments, core::command::CancelPlanned{.is_restart = true}, console);
}

Exit stop_databases(const Arguments& arguments, const Console& console) {
  const Exit exit = run_job(arguments, core::command::StopDatabases{}, console);
  if (exit == Exit::success) {
    try {
      const core::Reply reply = LocalAgent{arguments.cluster()}.ask(core::ClusterCommand{core::command::StopCluster{}});
      console.say(reply.ok && !arguments.has("json") ? reply.text : "");
    } catch (const api::ControlError&) {
      // That only hastens the agents' exit, so they may be gone.
    }
  }
  return exit;
}

Exit schedule_switchover(const Arguments& arguments, const core::command::Promote& promote, const Console& console) {
  core::ClusterCommand request = core::command::CancelPlanned{};
  if (!arguments.has("cancel")) {
    if (!promote.switchover || promote.accept_data_loss) {
      throw std::invalid_argument("-at needs -switchover, and does not go with -accept-data-loss.");
    }
    request = core::command::ScheduleSwitchover{parse_time(arguments.get("at"), host::wall_now()), promote};
  } else if (arguments.has("at") || promote != core::command::Promote{.switchover = promote.switchover}) {
    throw std::invalid_argument("-cancel goes with no other flag but -switchover.");
  }
  return show_reply(arguments, LocalAgent{arguments.cluster()}.ask(request), console);
}

WallTime parse_time(const std::string& text, WallTime now) {
  if (text.starts_with('+')) {
    return now + config::parse_duration(text.substr(1));
  }
  for (const char* date : {"%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"}) {
    for (const char* rest : {"", ":%S", "%z", ":%S%z"}) {
      if (const auto time = read_time(text, std::string{date} + rest)) {
        return *time;
      }
    }
  }
  throw std::invalid_argument(fmt::format(
      "{} is not a time. Give one such as 2027-03-02T02:00, 2027-03-02T02:00:00Z or +90min.", config::in_quotes(text)));
}

}  // namespace efm::ctl
