#include "readiness/rounds.h"

#include <algorithm>
#include <cctype>
#include <mutex>
#include <utility>

#include "host/files/descriptor.h"
#include "host/log/log.h"
#include "host/loop/clock.h"

namespace efm::readiness {
namespace {

// They travel with every report.
constexpr std::size_t max_concerns = 16;
constexpr Duration second_look_after = std::chrono::seconds{1};
// What changes with every decision must not keep a processor busy.
constexpr Duration least_pause{20};

bool is_same_topic(const core::Concern& one, const core::Concern& other) {
  return one.check == other.check && one.node == other.node && one.is_advice == other.is_advice;
}

// Programs put times and process ids in their errors.
bool differs_only_in_digits(core::Concern one, core::Concern other) {
  for (core::Concern* concern : {&one, &other}) {
    std::erase_if(concern->cause, [](unsigned char letter) { return std::isdigit(letter) != 0; });
  }
  return one.check == check::reset_device && one == other;
}

}  // namespace

class Rounds::Loop {
 public:
  Loop(std::unique_ptr<Examination> examination, Listener listener)
      : examination_{std::move(examination)}, listener_{std::move(listener)} {}

  void assign(std::shared_ptr<const config::Settings> settings, core::Checklist checklist) {
    const std::lock_guard lock{mutex_};
    assigned_ = {.settings = std::move(settings), .checklist = std::move(checklist)};
    interruption_.request_stop();
    wakeup_.notify();
  }

  Duration busy_for() const {
    const std::lock_guard lock{mutex_};
    return began_ ? host::now() - *began_ : Duration{};
  }

  void silence() {
    const std::lock_guard lock{mutex_};
    listener_ = [](const core::Readiness&) {};
    interruption_.request_stop();
  }

  void run(const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      if (const std::optional<Subject> subject = begin()) {
        make_round(*subject);
      }
      host::Deadline{2 * least_pause, stop}.sleep(least_pause);
      host::Deadline{suspected_.empty() ? examination_->period() : second_look_after, stop}.wait_readable(wakeup_.fd());
    }
  }

 private:
  std::optional<Subject> begin() {
    const std::lock_guard lock{mutex_};
    wakeup_.clear();
    if (!assigned_.settings || assigned_.checklist.is_suspended) {
      suspected_.clear();
      return std::nullopt;
    }
    interruption_ = {};
    began_ = host::now();
    Subject subject = assigned_;
    subject.stop = interruption_.get_token();
    subject.is_thorough = !suspected_.empty() || is_asked(subject);
    return subject;
  }

  bool is_asked(const Subject& subject) const {
    return !std::ranges::includes(published_.answered, subject.checklist.inquiries);
  }

  void make_round(const Subject& subject) {
    std::optional<core::Readiness> results;
    try {
      results = examination_->run(subject);
    } catch (const std::exception& error) {
      log::warning("A round of readiness checks has failed: {}", error.what());
    }
    const std::lock_guard lock{mutex_};
    began_.reset();
    if (results && !subject.stop.stop_requested()) {
      results->answered = subject.checklist.inquiries;
      steady(*results, is_asked(subject));
      if (std::exchange(published_, *results) != *results) {
        listener_(published_);
      }
    }
  }

  // One lost packet is no finding, so a new one must show in two rounds. Only if somebody waits for the results, or a
  // node is seen for the first time, does one round count.
  void steady(core::Readiness& results, bool is_awaited) {
    const Concerns suspected = std::exchange(suspected_, {});
    Concerns kept;
    for (const core::Concern& concern : results.concerns) {
      const auto is_like = [&](const core::Concern& other) { return is_same_topic(concern, other); };
      const bool is_first_observation =
          results.examined.contains(concern.node) && !published_.examined.contains(concern.node);
      const bool counts = is_awaited || is_first_observation || concern.is_advice ||
                          std::ranges::any_of(suspected, is_like) || std::ranges::any_of(published_.concerns, is_like);
      const auto earlier = std::ranges::find_if(
          published_.concerns, [&](const core::Concern& other) { return differs_only_in_digits(concern, other); });
      (counts ? kept : suspected_).push_back(earlier == published_.concerns.end() ? concern : *earlier);
    }
    std::stable_partition(kept.begin(), kept.end(), [](const core::Concern& concern) {
      return concern.spoils_promotion || concern.spoils_return || concern.spoils_vote || concern.spoils_reset;
    });
    kept.resize(std::min(kept.size(), max_concerns));
    results.concerns = std::move(kept);
  }

  const std::unique_ptr<Examination> examination_;
  const host::Wakeup wakeup_;
  mutable std::mutex mutex_;
  Listener listener_;
  Subject assigned_;
  std::stop_source interruption_;
  std::optional<Instant> began_;

  // The thread of the rounds alone uses these.
  core::Readiness published_;
  Concerns suspected_;
};

Rounds::Rounds(std::unique_ptr<Examination> examination, Listener listener)
    : loop_{std::make_shared<Loop>(std::move(examination), std::move(listener))} {
  worker_.submit([loop = loop_](const std::stop_token& stop) { loop->run(stop); });
}

Rounds::~Rounds() {
  loop_->silence();
}

void Rounds::assign(std::shared_ptr<const config::Settings> settings, core::Checklist checklist) {
  loop_->assign(std::move(settings), std::move(checklist));
}

Duration Rounds::busy_for() const {
  return loop_->busy_for();
}

}  // namespace efm::readiness
