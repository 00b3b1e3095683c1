// One pass of the coordinator's rules over all groups.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/base/now.h"
#include "core/model/event.h"
#include "core/model/group_effects.h"
#include "core/services/placement_inputs.h"

namespace efm::core {

// A node's word on one incarnation.
struct Sighting {
  const NodeName& node;
  const Holding& holding;
};

// One group under review.
struct GroupCase {
  const Group& group;  // The definition in force.
  GroupRecord& state;
  std::vector<Sighting> sightings;

  // The node's answer to the assignment's order, if it has given one.
  const Holding* answer_to(const Assignment& assignment) const;
  bool is_assigned(const Sighting& sighting) const;
};

struct Review {
  ServicesRecord& next;
  const PlacementInputs& inputs;
  const Now& now;

  std::vector<Event> events;
  NodeSet revoked;  // The nodes whose leases are to be revoked in the same record.
  std::vector<PolicyOrder> questions;

  // Announced together, so that a thousand groups do not make a thousand mails.
  std::vector<std::string> started;
  std::vector<std::string> unplaced;
  std::map<NodeName, std::vector<std::string>> lost;

  bool is_frozen(const GroupCase& item) const { return item.state.frozen || inputs.hands_off; }

  // The steps that several rules take.
  Assignment& assign(GroupCase& item, unsigned incarnation, const NodeName& node, Stage stage) const;
  void order_stop(GroupCase& item, Assignment& assignment) const;
  void retry_failed_stops(GroupCase& item) const;
  void tell_siblings(GroupCase& item, const Assignment& assignment, Moment moment, Subject subject,
                     int result = 0) const;
  void consult_policy(const Group& group, GroupRecord& state) const;
};

using GroupCases = std::map<std::string_view, GroupCase>;

// Has it stop once what depends on it has.
void withdraw(Assignment& assignment);

// Changes `review.next`, and fills in the rest of `review`.
void review_groups(Review& review);

}  // namespace efm::core
