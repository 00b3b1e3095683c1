#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "record/engine.h"
#include "record/pace.h"
#include "record/replica.h"

namespace efm::record {

// Screens what reaches libraft, whose defects are named where they are avoided, and does a leader's chores.
class Replica::Driver {
 public:
  Driver(const Options& options, Storage& storage, Instant now);
  Driver& at(Instant now);
  bool found(std::string value);
  void receive(NodeId from, std::string_view bytes);
  void tick();
  Instant next_timeout() const;
  bool propose(std::string value, Index based_on);
  void set_members(Members wanted, Index based_on);
  void transfer_leadership(NodeId to);
  void change_seal(const SealChange& change);
  bool recover(Recovery recovery);
  Output flush();
  const Committed& committed() const;
  Generation generation() const;

 private:
  struct Wanted {
    Members members;
    Index based_on = 0;
  };

  struct Transfer {
    NodeId to{};
    Instant until;
  };

  struct Contact {
    NodeId id{};
    Term term = 0;
    Instant at;
  };

  // What we know of a follower in the term that we lead.
  struct Follower {
    std::optional<Instant> answered_at;
    Index sent_index = 0;
    Index sent_commit_index = 0;
  };

  void restart_engine();

  // Slow disks.
  void keep_pace();
  std::vector<Outgoing> write_time_notices(bool was_slow) const;

  // Generations.
  void enter_generation(Generation generation, Snapshot snapshot);
  void meet_other_generation(NodeId from, Message& message);
  bool is_sealed() const;

  // In receiving.cpp.
  bool accept_leader(NodeId from, Term term);
  void handle(NodeId from, Term term, Append append);
  void append_piece(NodeId from, Term term, const Append& piece);
  void handle(NodeId from, Term term, Snapshot snapshot);
  void handle(NodeId from, Term term, AppendReply reply);
  void handle(NodeId from, Term term, VoteRequest request);
  void vote_as_non_voter(NodeId candidate, Term term, const VoteRequest& request);
  void handle(NodeId from, Term term, VoteReply reply);
  void handle(NodeId from, Term term, TakeOver request);

  // In leading.cpp.
  void lead();
  bool change_membership();
  void hand_over_if_due();
  void hurry_followers();
  static void note_sent(Follower& follower, const Append& append);

  // Facts.
  std::set<NodeId> members_in_step() const;
  const Members* wanted_members() const;
  std::optional<NodeId> live_leader() const;
  bool is_recent(Instant instant) const;
  bool is_ready() const;
  bool is_in_flight(Entry::Kind kind) const;
  bool is_sole_voter() const;
  Status status() const;

  Options options_;
  Storage& storage_;
  State state_;
  State saved_;
  Instant now_;
  Pace pace_{options_.election_timeout};
  std::vector<Addressed> outbox_;
  std::optional<Engine> engine_;

  Index handed_out_ = 0;
  Status reported_;
  std::optional<Contact> leader_;
  std::optional<Wanted> wanted_;

  Term led_term_ = 0;
  std::map<NodeId, Follower> followers_;
  std::optional<Transfer> transfer_;
  Instant next_hand_over_;
};

}  // namespace efm::record
