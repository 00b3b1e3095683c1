#include "config/services/dependencies.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "config/services/services_file.h"
#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

class GroupLinker {
 public:
  explicit GroupLinker(std::vector<GroupDraft>& drafts)
      : drafts_(drafts), needs_(drafts.size()), marks_(drafts.size(), Mark::unseen) {
    for (std::size_t index = 0; index < drafts.size(); ++index) {
      const core::Group& group = drafts[index].group;
      index_of_.emplace(group.name, index);
      index_of_.emplace((group.is_vm ? "vm:" : "service:") + group.name, index);
    }
  }

  std::vector<std::size_t> link() && {
    for (std::size_t index = 0; index < drafts_.size(); ++index) {
      read_explicit(index);
      read_paired(index);
    }
    // An exclusive group needs an empty node, so it chooses before the others have spread out.
    std::vector<std::size_t> roots(drafts_.size());
    std::iota(roots.begin(), roots.end(), 0);
    std::stable_partition(roots.begin(), roots.end(),
                          [&](std::size_t index) { return drafts_[index].group.exclusive; });
    for (const std::size_t root : roots) {
      visit(root);
    }
    return std::move(order_);
  }

 private:
  enum class Mark { unseen, on_path, ordered };

  static bool read_hardness(XmlElement& element, const char* attribute) {
    return element.one_of<bool>(attribute, {{"hard", true}, {"soft", false}}).value_or(true);
  }

  const core::Group* need(std::size_t index, const XmlElement& element, const std::string& name) {
    const auto found = index_of_.find(name);
    if (found == index_of_.end()) {
      element.error(fmt::format("unknown reference: there is no group {} to depend on.", in_quotes(name)));
      return nullptr;
    }
    needs_[index].insert(found->second);
    return &drafts_[found->second].group;
  }

  void add(std::size_t index, core::Dependency dependency) {
    if (++count_ <= max_dependencies) {
      drafts_[index].group.dependencies.push_back(std::move(dependency));
    } else if (count_ == max_dependencies + 1) {
      drafts_[index].element.error(fmt::format("there can be at most {} dependencies.", max_dependencies));
    }
  }

  // <depend incarnation="2" on="service:bar" on_incarnation="3"/>
  void read_explicit(std::size_t index) {
    const unsigned count = drafts_[index].group.incarnations;
    for (XmlElement& element : drafts_[index].element.children()) {
      const auto name = element.tag() == "depend" ? element.name("on") : std::nullopt;
      const core::Group* const target = name ? need(index, element, *name) : nullptr;
      if (target == nullptr) {
        continue;
      }
      const auto own = element.number("incarnation", 1, count);
      const unsigned other = element.number("on_incarnation", 1, target->incarnations).value_or(1);
      const bool hard = read_hardness(element, "mode");
      element.warn_of_unused_attributes();
      for (unsigned incarnation = own.value_or(1); incarnation <= own.value_or(count); ++incarnation) {
        add(index, {incarnation, target->name, other, hard});
      }
    }
  }

  // depend="service:bar" pairs incarnations of equal number, where no <depend> says otherwise.
  void read_paired(std::size_t index) {
    auto& [element, group] = drafts_[index];
    const bool hard = read_hardness(element, "depend_mode");
    std::string names = element.text("depend").value_or("");
    std::ranges::replace(names, ',', '\n');
    for (const std::string_view name : split_at('\n', names)) {
      const core::Group* const target = need(index, element, std::string{trim_blanks(name)});
      unsigned dangling = 0;
      for (unsigned incarnation = 1; target != nullptr && incarnation <= group.incarnations; ++incarnation) {
        const auto is_stated = [&](const core::Dependency& dependency) {
          return dependency.incarnation == incarnation && dependency.on_group == target->name;
        };
        if (count_ <= max_dependencies && std::ranges::none_of(group.dependencies, is_stated)) {
          add(index, {incarnation, target->name, incarnation, hard});
          dangling += incarnation > target->incarnations ? 1 : 0;
        }
      }
      if (dangling > 0) {
        element.warn(fmt::format("{} has more incarnations than {}, which it depends on, so {} of them will not start.",
                                 in_quotes(group.name), in_quotes(target->name), dangling));
      }
    }
  }

  void visit(std::size_t index) {
    if (marks_[index] == Mark::on_path) {
      report_cycle(index);
    }
    if (marks_[index] != Mark::unseen) {
      return;
    }
    marks_[index] = Mark::on_path;
    path_.push_back(index);
    for (const std::size_t needed : needs_[index]) {
      visit(needed);
    }
    path_.pop_back();
    marks_[index] = Mark::ordered;
    order_.push_back(index);
  }

  void report_cycle(std::size_t index) {
    std::string cycle;
    for (auto step = std::ranges::find(path_, index); step != path_.end(); ++step) {
      cycle += drafts_[*step].group.name + " -> ";
    }
    drafts_[path_.back()].element.error(
        fmt::format("dependency cycle: {}{}. Remove one of these dependencies.", cycle, drafts_[index].group.name));
  }

  std::vector<GroupDraft>& drafts_;
  std::map<std::string, std::size_t> index_of_;
  std::vector<std::set<std::size_t>> needs_;
  std::vector<Mark> marks_;
  std::vector<std::size_t> path_;
  std::vector<std::size_t> order_;
  std::size_t count_ = 0;
};

}  // namespace

std::vector<std::size_t> link_groups(std::vector<GroupDraft>& drafts) {
  return GroupLinker{drafts}.link();
}

}  // namespace efm::config
