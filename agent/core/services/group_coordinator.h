// The coordinator's part for groups. It keeps nothing that a successor needs.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/draft.h"
#include "core/model/group_effects.h"
#include "core/services/placement_inputs.h"

namespace efm::core {

class GroupCoordinator {
 public:
  // To be called in every round, on every agent, so that a new coordinator knows for how long a lease has been over.
  void time_leases(const View& view);

  // Brings the draft's groups up to date. It costs little while nothing that bears on them changes.
  void review(const View& view, Draft& draft, GroupEffects& effects);

  void on_answer(const std::string& group, Version due, PolicyAnswer answer);

 private:
  struct EndedLease {
    Epoch revoked_at{};
    Instant since;
  };

  struct Consultation {
    Version due = 0;
    std::optional<PolicyAnswer> answer;
  };

  // The latest review that changed nothing.
  struct Calm {
    Shared<ServicesRecord> record;
    PlacementInputs inputs;
    Instant until;
  };

  void take_answers(ServicesRecord& next, Draft& draft) const;
  void ask(const ServicesRecord& committed, std::vector<PolicyOrder> questions, GroupEffects& effects);

  std::map<NodeName, EndedLease> ended_leases_;
  std::map<std::string, Consultation> consultations_;
  std::optional<Calm> calm_;
};

}  // namespace efm::core
