// The steps of a command that changes a host: first planned, then shown or carried out, and reported as text or JSON.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <variant>
#include <vector>

#include "efmctl/subcommand.h"

namespace efm::ctl::setup {

class Procedure {
 public:
  using Fact = std::variant<bool, std::string>;

  // With -json, or if the command `has_product` for standard output, all that is meant for people goes to the other.
  Procedure(const Arguments& arguments, const Console& console, bool has_product = false);

  const Console& talk() const { return talk_; }
  bool is_dry_run() const { return is_dry_run_; }
  bool has_steps() const { return !steps_.empty(); }

  // Any lines of `description` after the first are details for the plan.
  void add(std::string description, std::function<void()> action);
  // For the end of the report.
  void note(std::string text) { notes_.push_back(std::move(text)); }
  // A key of the JSON report.
  void state(const std::string& name, Fact fact) { facts_[name] = std::move(fact); }

  void show_plan() const;
  void carry_out();

  // Runs the whole command, and reports on it also if it throws.
  Exit conduct(const std::function<void()>& command);

 private:
  struct Step {
    std::string description;
    std::function<void()> action;
  };

  void print_json(const std::string& error) const;

  const Console& console_;
  const bool wants_json_;
  const bool is_dry_run_;
  const Console talk_;
  std::vector<Step> steps_;
  std::size_t begun_ = 0;
  std::size_t finished_ = 0;
  std::vector<std::string> notes_;
  std::map<std::string, Fact> facts_;
};

}  // namespace efm::ctl::setup
