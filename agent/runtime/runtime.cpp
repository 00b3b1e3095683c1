#include "runtime/runtime.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <iterator>
#include <utility>

#include "config/services/founding_file.h"
#include "host/files/files.h"
#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "host/random.h"
#include "runtime/translate.h"

namespace efm::runtime {
namespace {

// For the last heartbeats and replies to leave, and then for the last notifications.
constexpr Duration last_messages_time{100};
constexpr Duration last_words_limit = std::chrono::seconds{2};

const config::Settings& start_logging(const config::Loaded& loaded) {
  const config::Settings& settings = loaded.settings;
  if (settings.log.file_enabled) {
    host::make_directories(settings.directories.log, {.mode = 0755});
  }
  log::configure(to_log_settings(settings));
  for (const config::Diagnostic& warning : loaded.diagnostics.warnings) {
    log::warning("{}", to_string(warning));
  }
  return settings;
}

}  // namespace

Runtime::Runtime(const config::Loaded& loaded)
    : settings_{start_logging(loaded)},
      files_{settings_},
      timer_{loop_, [this] { decide_soon(); }},
      exit_timer_{loop_, [this] { loop_.stop(); }},
      notifier_{settings_},
      hooks_{settings_, make_inbox().announce},
      cluster_{loop_, settings_, files_.id(), make_inbox(),
               [this](const core::Record& record) {
                 files_.note_record(record, settings_);
                 vip_clients_.on_record(record);
                 if (database_) {
                   database_->on_record(record);
                 }
               }},
      agent_{to_core_settings(settings_), make_origin()},
      control_{std::in_place, loop_, api::ControlOptions{settings_.control_socket()},
               [this](const std::string& request, api::Caller caller, const api::Respond& respond) {
                 on_request(request, caller, respond);
               }},
      network_{settings_, make_inbox(),
               [this](const host::IpAddress& address, bool is_held) { vip_clients_.on_vip(address, is_held); }},
      groups_{settings_, make_inbox()},
      resets_{settings_, make_inbox()} {
  // From its first heartbeat, the others must know that results are to come.
  agent_.on_readiness({});
  if (settings_.hosts_database()) {
    open_database();
  }
  for (const int signal : {SIGTERM, SIGINT}) {
    loop_.on_signal(signal, [this] {
      log::info("Stopping. The database is left as it is.");
      agent_.leave(host::now());
      decide_soon();
    });
  }
  loop_.on_signal(SIGHUP, [this] { reload([](const core::Reply&) {}); });
}

void Runtime::run() {
  files_.write_pid_file();
  notifier_.announce({core::Level::info, "agent_started", fmt::format("Agent {} has started", settings_.node.name),
                      fmt::format("It listens on {}.", to_string(settings_.node.bind)),
                      "It looks for the other agents.", "Nothing."});
  update_policy();
  service_manager_.report_ready();
  loop_.run();

  service_manager_.report_stopping(resets_.longest_stop());
  if (database_) {
    database_->stop();
  }
  resets_.stop();
  files_.remove_pid_file();
  files_.flush();
  control_.reset();
  hooks_.wait_until_idle(host::Deadline{last_words_limit});
  notifier_.flush(last_words_limit);
  log::info("The agent has stopped.");
}

void Runtime::report_fatal(const std::string& error) {
  notifier_.announce({core::Level::severe, "internal_error", fmt::format("Agent {} has failed", settings_.node.name),
                      error, "The agent exits. The database is left as it is.",
                      "Start the agent again, and report the error."});
  notifier_.flush(last_words_limit);
}

Inbox Runtime::make_inbox() {
  return {.deliver =
              [this](std::function<void(core::Agent&)> input) {
                loop_.post([this, input = std::move(input)] {
                  input(agent_);
                  decide_soon();
                });
              },
          .offer =
              [this](std::function<bool(core::Agent&)> input) {
                loop_.post([this, input = std::move(input)] {
                  if (input(agent_)) {
                    decide_soon();
                  }
                });
              },
          .announce = [this](const core::Event& event) { notifier_.announce(event); }};
}

void Runtime::open_database() {
  database_.emplace(settings_, make_inbox(), [this](const NodeName& to, std::string message) {
    loop_.post([this, to, message = std::move(message)]() mutable { cluster_.send_wal(to, std::move(message)); });
  });
  if (const auto& record = cluster_.stored_record()) {
    database_->on_record(*record);
  }
  cluster_.listen_for_wal([&database = *database_](const NodeName& from, const std::string& message) {
    database.on_message(from, message);
  });
}

core::Origin Runtime::make_origin() {
  files_.confirm(cluster_.stored_record().has_value());
  return {.id = files_.id(),
          .run = core::RunId{host::random_u64()},
          .started_at = host::now(),
          .host_has_booted = files_.host_has_booted(),
          .earlier_promise_length = files_.earlier_promise_length(),
          .memory = files_.memory(),
          .record = cluster_.stored_record(),
          .founding_plan = cluster_.stored_record() ? core::ResetPlan{} : config::load_founding_plan(settings_)};
}

void Runtime::update_policy() {
  core::Settings core_settings = to_core_settings(settings_);
  core_settings.certificate_expiry = certificates_.expiry();
  core_settings.unreachable_peers = reach_.unreachable();
  agent_.on_settings(std::move(core_settings));
  decide_soon();
}

core::Snapshot Runtime::snapshot() const {
  core::Snapshot snapshot = agent_.snapshot(host::now(), host::wall_now());
  std::ranges::copy(certificates_.troubles(), std::back_inserter(snapshot.warnings));
  return snapshot;
}

// The inputs that are already waiting are taken in first, so that one decision serves them all.
void Runtime::decide_soon() {
  if (!std::exchange(is_decision_due_, true)) {
    loop_.post([this] { decide(); });
  }
}

void Runtime::decide() {
  is_decision_due_ = false;
  const core::Effects effects = agent_.decide(host::now(), host::wall_now());

  if (database_) {
    database_->carry_out(effects);
  }
  network_.carry_out(effects);
  pgpool_.carry_out(effects);
  groups_.carry_out(effects.groups);
  guards_.carry_out(effects);
  poolers_.carry_out(effects);
  resets_.carry_out(effects.reset);
  cluster_.carry_out(effects);
  readiness_.carry_out(agent_.checklist());
  tell(effects);

  if (effects.memory) {
    files_.remember(*effects.memory);
  }
  if (effects.joined_majority) {
    files_.note_majority();
  }
  if (http_.board().is_wanted()) {
    http_.board().post(snapshot(), effects.wake_at);
  } else {
    http_.board().expire();
  }
  timer_.arm(effects.wake_at);
  if (effects.exit && !std::exchange(is_exiting_, true)) {
    exit_timer_.arm(host::now() + last_messages_time);
  }
}

void Runtime::tell(const core::Effects& effects) {
  for (const std::string& note : effects.notes) {
    log::info("{}", note);
  }
  for (const core::Event& event : effects.events) {
    notifier_.announce(event);
  }
  for (const core::Hook& hook : effects.hooks) {
    hooks_.run(hook);
  }
  for (const auto& [id, reply] : effects.replies) {
    if (auto answer = answers_.extract(id)) {
      answer.mapped()(reply);
    }
  }
}

}  // namespace efm::runtime
