#include "services/policy_script.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>

#include "config/syntax/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/process/process.h"
#include "host/text.h"

namespace efm::services {
namespace {

namespace fs = std::filesystem;

constexpr const char* policy_folder = "/usr/lib/failsafe/policies";
constexpr std::size_t max_policy_output_bytes = std::size_t{64} * 1024;

// A folder that only its maker can enter.
class ScratchFolder {
 public:
  ScratchFolder() {
    std::string pattern = fs::temp_directory_path() / "efm-policy-XXXXXX";
    if (::mkdtemp(pattern.data()) == nullptr) {
      host::throw_errno("cannot make {}", pattern);
    }
    path_ = pattern;
  }
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder() {
    std::error_code ignored;
    fs::remove_all(path_, ignored);
  }

  const fs::path& path() const { return path_; }

 private:
  fs::path path_;
};

std::string policy_input(const core::PolicyQuestion& question) {
  return fmt::format("1\n{}\n{}\n{}\n{}\n{}\n", question.group, question.owner.empty() ? "NO ONE" : question.owner,
                     config::join(question.attributes, " "), config::join(question.possible_owners, " "),
                     config::join(question.domain, " "));
}

core::PolicyAnswer read_policy_output(const core::PolicyQuestion& question, const std::string& output) {
  const auto has = [](const std::vector<NodeName>& nodes, const NodeName& node) {
    return std::ranges::find(nodes, node) != nodes.end();
  };
  core::PolicyAnswer answer;
  for (const NodeName& node : host::split_words(output)) {
    if (!has(question.known_nodes, node)) {
      return {.error = fmt::format("it named {}, which is no node of the cluster", config::in_quotes(node))};
    }
    if (!has(answer.domain, node)) {
      answer.domain.push_back(node);
    }
  }
  if (answer.domain.empty()) {
    answer.error = "it wrote no domain to its output file";
  }
  return answer;
}

core::PolicyAnswer consult_script(const core::PolicyQuestion& question, const std::stop_token& stop) {
  try {
    const ScratchFolder scratch;
    const fs::path input = scratch.path() / "input";
    const fs::path output = scratch.path() / "output";
    host::write_file_durably(input, policy_input(question));
    const auto process =
        host::run({.arguments = {fs::path{policy_folder} / question.script, input, output}, .dies_with_agent = true},
                  host::Deadline{question.timeout, stop});
    if (!process.succeeded()) {
      return {.error = process.describe()};
    }
    return read_policy_output(question, host::read_file_if_exists(output, max_policy_output_bytes).value_or(""));
  } catch (const std::system_error& error) {
    return {.error = error.what()};
  }
}

}  // namespace

core::PolicyAnswer run_policy_script(const core::PolicyQuestion& question, const std::stop_token& stop,
                                     const std::map<NodeName, std::string>& aliases) {
  core::PolicyQuestion asked = question;
  for (const auto& [node, alias] : aliases) {
    asked.owner = asked.owner == node ? alias : asked.owner;
    for (auto* nodes : {&asked.possible_owners, &asked.domain, &asked.known_nodes}) {
      std::ranges::replace(*nodes, node, alias);
    }
  }
  core::PolicyAnswer answer = consult_script(asked, stop);
  for (const auto& [node, alias] : aliases) {
    std::ranges::replace(answer.domain, alias, node);
  }
  return answer;
}

}  // namespace efm::services
