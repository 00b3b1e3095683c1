// The Runtime's answers to efmctl.
#include <fmt/format.h>
#include <unistd.h>

#include "codec/codec.h"
#include "config/properties/compare.h"
#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/random.h"
#include "runtime/runtime.h"
#include "runtime/translate.h"

namespace efm::runtime {
namespace {

core::Event reload_refused(const NodeName& node, const std::string& cause) {
  return {core::Level::warning,
          "reload_refused",
          fmt::format("Agent {} could not reload its settings", node),
          cause,
          "The old settings stay in force.",
          "Correct the file, and reload again."};
}

// `settings` is what was said of the properties.
core::Reply reload_reply(const std::vector<std::string>& settings, const CertificateFiles::Outcome& certificates) {
  const bool is_whole = certificates.troubles.empty();
  std::vector<std::string> lines = settings;
  lines.front().insert(0, is_whole ? "Reloaded the settings and the certificates. "
                                   : "Reloaded the settings, but not every certificate. ");
  lines.insert(lines.end(), certificates.troubles.begin(), certificates.troubles.end());
  if (!certificates.passed_over.empty()) {
    lines.push_back(fmt::format("The CA has changed, and {} could not be asked. Check the certificate files there.",
                                to_string(certificates.passed_over)));
  }
  for (const std::string& line : lines) {
    log::info("{}", line);
  }
  const std::string text = fmt::format("{}", fmt::join(lines, "\n"));
  return is_whole ? core::success(text) : core::refusal(text);
}

}  // namespace

void Runtime::on_request(const std::string& request, api::Caller caller, const api::Respond& respond) {
  const Answer answer = [respond](const core::Reply& reply) { respond(codec::encode(codec::Response{reply})); };
  core::Command command;
  try {
    command = codec::decode_command(request);
  } catch (const codec::DecodeError& error) {
    answer(core::refusal(fmt::format("The agent {}. Use the efmctl of the agent's version.", error.what())));
    return;
  }

  const auto* for_cluster = std::get_if<core::ClusterCommand>(&command);
  if (for_cluster != nullptr && std::holds_alternative<core::command::Apply>(*for_cluster) && !caller.is_root) {
    answer(core::refusal("Only root may apply a services file, because its resources run as root."));
    return;
  }
  if (for_cluster != nullptr && std::holds_alternative<core::command::ChangeSettings>(*for_cluster) &&
      !caller.is_root && caller.uid != ::geteuid()) {
    answer(core::refusal(
        "Only root and the agent's user may change settings, because some make PostgreSQL run commands."));
    return;
  }

  std::visit(
      [&]<typename Kind>(const Kind& alternative) {
        if constexpr (std::is_same_v<Kind, core::command::Status>) {
          respond(codec::encode(codec::Response{core::success({}), snapshot()}));
        } else if constexpr (std::is_same_v<Kind, core::command::Reload>) {
          reload(answer);
        } else if constexpr (std::is_same_v<Kind, core::command::TestNotification>) {
          test_notification(answer);
        } else {
          const core::RequestId id{host::random_u64()};
          answers_[id] = answer;
          agent_.on_command(id, alternative, host::now());
          decide_soon();
        }
      },
      command);
}

void Runtime::run_chore(const Answer& answer, std::function<void()> chore) {
  if (!chores_.submit([chore = std::move(chore)](const std::stop_token&) { chore(); })) {
    answer(core::refusal("The agent is busy with earlier commands. Try again in a moment."));
  }
}

void Runtime::reload(const Answer& answer) {
  run_chore(answer, [this, answer, running = settings_] {
    try {
      const config::Loaded loaded = config::load(running.files.properties.string());
      if (!loaded.ok()) {
        throw std::runtime_error{to_string(loaded.diagnostics.errors)};
      }
      const config::Settings taken = config::take_reloadable(running, loaded.settings);
      // A wrong path must not replace the one that is being watched.
      mesh::load_tls(to_tls_files(taken), taken.node.name);
      log::configure(to_log_settings(taken));
      loop_.post([this, answer, loaded] { take_over(loaded, answer); });
    } catch (const std::exception& error) {
      // logrotate relies on a reload to have the log reopened.
      log::configure(to_log_settings(running));
      notifier_.announce(reload_refused(running.node.name, error.what()));
      const auto reply = core::refusal(fmt::format("{}\nThe old settings stay in force.", error.what()));
      loop_.post([answer, reply] { answer(reply); });
    }
  });
}

void Runtime::take_over(const config::Loaded& loaded, const Answer& answer) {
  const auto changed = config::reloadable_changes(settings_, loaded.settings);
  const auto postponed = config::changes_needing_restart(settings_, loaded.settings);
  settings_ = config::take_reloadable(settings_, loaded.settings);

  update_policy();
  network_.reconfigure(settings_);
  guards_.reconfigure(settings_);
  poolers_.reconfigure(settings_);
  resets_.reconfigure(settings_);
  readiness_.reconfigure(settings_);
  notifier_.reconfigure(settings_);
  hooks_.reconfigure(settings_);
  if (database_) {
    database_->reconfigure(settings_);
  }

  std::vector<std::string> lines{changed.empty() ? "No setting has changed."
                                                 : fmt::format("Changed: {}.", fmt::join(changed, ", "))};
  if (!postponed.empty()) {
    lines.push_back(fmt::format("These take effect when the agent is restarted: {}.", fmt::join(postponed, ", ")));
  }
  for (const std::string& error : cluster_.networks().listening_errors()) {
    lines.push_back(fmt::format("A network of heartbeat.addresses is unused until the agent is restarted: {}.", error));
  }
  for (const config::Diagnostic& warning : loaded.diagnostics.warnings) {
    lines.push_back(to_string(warning));
  }
  certificates_.reload(
      [answer, lines](const CertificateFiles::Outcome& outcome) { answer(reload_reply(lines, outcome)); });
}

void Runtime::test_notification(const Answer& answer) {
  run_chore(answer, [this, answer] {
    const auto results = notifier_.test();
    core::Reply reply{.ok = !results.empty()};
    std::vector<std::string> lines;
    for (const auto& result : results) {
      reply.ok = reply.ok && result.error.empty();
      lines.push_back(fmt::format("{}: {}", result.receiver, result.error.empty() ? "delivered" : result.error));
    }
    reply.text = results.empty() ? "There is nowhere to send to. Set user.email, webhook.url or script.notification."
                                 : fmt::format("{}", fmt::join(lines, "\n"));
    loop_.post([answer, reply] { answer(reply); });
  });
}

}  // namespace efm::runtime
