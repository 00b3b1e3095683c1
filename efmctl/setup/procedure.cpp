#include "efmctl/setup/procedure.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <stdexcept>
#include <utility>

#include "core/base/text.h"

namespace efm::ctl::setup {

Procedure::Procedure(const Arguments& arguments, const Console& console, bool has_product)
    : console_(console),
      wants_json_(arguments.has("json")),
      is_dry_run_(arguments.has("dry-run")),
      talk_(wants_json_ || has_product ? Console{console.in, console.err, console.err, console.in_is_terminal}
                                       : console) {}

void Procedure::add(std::string description, std::function<void()> action) {
  steps_.push_back({std::move(description), std::move(action)});
}

void Procedure::show_plan() const {
  talk_.say(steps_.empty() ? "There is nothing to change." : "The plan:");
  for (std::size_t index = 0; index < steps_.size(); ++index) {
    std::string margin = fmt::format("{:3}. ", index + 1);
    for (const std::string_view line : split_at('\n', steps_[index].description)) {
      talk_.say(std::exchange(margin, "       ") + std::string{line});
    }
  }
}

void Procedure::carry_out() {
  for (const Step& step : steps_) {
    talk_.say(fmt::format("[{}/{}] {}", ++begun_, steps_.size(), split_at('\n', step.description).front()));
    step.action();
    ++finished_;
  }
}

Exit Procedure::conduct(const std::function<void()>& command) {
  try {
    command();
  } catch (const std::exception& error) {
    print_json(error.what());
    if (begun_ == 0) {
      throw;
    }
    throw std::runtime_error(fmt::format("{}\nMend that and repeat the command: it skips what is done.", error.what()));
  }
  for (const std::string& text : notes_) {
    talk_.say(text);
  }
  if (is_dry_run_) {
    talk_.say("This was a dry run, so nothing was changed.");
  }
  print_json("");
  return Exit::success;
}

void Procedure::print_json(const std::string& error) const {
  if (!wants_json_) {
    return;
  }
  using Json = nlohmann::json;
  Json report{{"ok", error.empty()},
              {"dryrun", is_dry_run_},
              {"changed", begun_ > 0},
              {"steps", Json::array()},
              {"messages", notes_}};
  for (std::size_t index = 0; index < steps_.size(); ++index) {
    report["steps"].push_back({{"description", steps_[index].description}, {"done", index < finished_}});
  }
  for (const auto& [name, fact] : facts_) {
    report[name] = std::visit([](const auto& value) { return Json(value); }, fact);
  }
  if (!error.empty()) {
    report["error"] = error;
  }
  console_.say(report.dump(2, ' ', true, Json::error_handler_t::replace));
}

}  // namespace efm::ctl::setup
