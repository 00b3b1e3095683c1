#include <fmt/core.h>

#include <algorithm>

#include "readiness/examination.h"
#include "reset/device_runner.h"

namespace efm::readiness {
namespace {

using namespace std::chrono_literals;

class DeviceExamination final : public Examination {
 public:
  core::Readiness run(const Subject& subject) override {
    core::Readiness results;
    for (const auto& [node, means] : subject.checklist.resets) {
      Concerns found;
      bool can_reset = means.has_line;
      for (const core::ResetMethod& method : means.methods) {
        can_reset = try_method(subject, node, method, found) || can_reset;
      }
      for (core::Concern& concern : found) {
        concern.spoils_reset = !can_reset;
      }
      append(results.concerns, found);
    }
    is_troubled_ = !results.concerns.empty();
    return results;
  }

  // Most fence agents are slow programs, and their devices take few sessions.
  Duration period() const override { return is_troubled_ ? 10s : 60s; }

 private:
  bool try_method(const Subject& subject, const NodeName& node, const core::ResetMethod& method, Concerns& found) {
    bool works = true;
    for (const core::Outlet& outlet : method.outlets) {
      const core::DeviceResult result =
          runner_.check(outlet, host::Deadline{subject.settings->reset.timeout, subject.stop});
      if (!result.ok) {
        works = false;
        found.push_back({.check = check::reset_device,
                         .node = node,
                         .cause = fmt::format("{} could not reset {} through the device {} ({}): {}", subject.self(),
                                              node, outlet.device, outlet.agent, quote(result.detail)),
                         .cure = "Install that fence agent on every node, and check the device and its parameters."});
      }
    }
    return works;
  }

  reset::DeviceRunner runner_;
  bool is_troubled_ = false;
};

}  // namespace

std::unique_ptr<Examination> make_device_examination() {
  return std::make_unique<DeviceExamination>();
}

}  // namespace efm::readiness
