#include "record/replica.h"

#include <utility>

#include "record/driver.h"

namespace efm::record {

Replica::Replica(const Options& options, Storage& storage, Instant now)
    : driver_(std::make_unique<Driver>(options, storage, now)) {}

Replica::~Replica() = default;

bool Replica::found(std::string value, Instant now) {
  return driver_->at(now).found(std::move(value));
}

void Replica::receive(NodeId from, std::string_view bytes, Instant now) {
  driver_->at(now).receive(from, bytes);
}

void Replica::tick(Instant now) {
  driver_->at(now).tick();
}

Instant Replica::next_timeout() const {
  return driver_->next_timeout();
}

bool Replica::propose(std::string value, Index based_on, Instant now) {
  return driver_->at(now).propose(std::move(value), based_on);
}

void Replica::set_members(Members wanted, Index based_on, Instant now) {
  driver_->at(now).set_members(std::move(wanted), based_on);
}

void Replica::transfer_leadership(NodeId to, Instant now) {
  driver_->at(now).transfer_leadership(to);
}

void Replica::change_seal(const SealChange& change, Instant now) {
  driver_->at(now).change_seal(change);
}

bool Replica::recover(Recovery recovery, Instant now) {
  return driver_->at(now).recover(std::move(recovery));
}

Generation Replica::generation() const {
  return driver_->generation();
}

Output Replica::flush() {
  return driver_->flush();
}

const Committed& Replica::committed() const {
  return driver_->committed();
}

}  // namespace efm::record
