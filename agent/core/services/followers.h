// The groups that follow the primary or a standby: what they need of the database, and what it owes them.
#pragma once

#include <optional>
#include <set>
#include <string>

#include "core/model/effects.h"
#include "core/services/review.h"

namespace efm::core {

// `record` is the view's, or a draft of the next.
Serving serves_as_primary(const View& view, const Record& record, const NodeName& node);
Serving serves_as_standby(const View& view, const Record& record, const NodeName& node);

// Stops a follower whose database has gone, and holds no failure against it that the database may have caused.
void review_follower(const Review& review, GroupCase& item);

// The enabled groups that follow the primary and could not run on `node`.
std::set<std::string> followers_left_out(const View& view, const NodeName& node);

// The followers of the two servers that would change places if `candidate` were given the role.
struct AffectedFollowers {
  std::set<std::string> running;  // Or starting, or stopping.
  std::set<std::string> frozen;
  std::set<std::string> failed;       // Their stop has failed,
  std::set<std::string> just_failed;  // and that in the present phase of the operation.
  Duration stop_time{};               // Of all followers, also those that have stopped by now.
};

AffectedFollowers affected_followers(const Record& record, const NodeName& candidate);

// A follower may be the first to notice that its database is going down. So its node tells of its failure only
// together with an observation of the database that began afterwards.
class FollowerFaults {
 public:
  void on_observation(Instant began) { observed_at_ = std::max(observed_at_, began); }

  // Returns `latest`, or for a moment the report before it.
  const Shared<ServicesReport>& report(const View& view, const Shared<ServicesReport>& latest, Effects& effects);

 private:
  bool has_new_fault(const Record& record, const ServicesReport& latest) const;

  Shared<ServicesReport> told_;
  Instant observed_at_ = Instant::min();
  std::optional<Instant> noticed_at_;
};

}  // namespace efm::core
