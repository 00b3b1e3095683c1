#include "sim/host.h"

#include "codec/codec.h"

namespace efm::sim {

std::string Wire::encode(const core::Record& record) {
  if (uses_codec_) {
    return codec::encode(record);
  }
  records_.push_back(record);
  return std::to_string(records_.size() - 1);
}

core::Record Wire::decode(const std::string& value) const {
  return uses_codec_ ? codec::decode_record(value) : records_.at(std::stoul(value));
}

core::Heartbeat Wire::carry(core::Heartbeat heartbeat) const {
  if (tamper) {
    tamper(heartbeat);
  }
  return uses_codec_ ? codec::decode_heartbeat(codec::encode(heartbeat)) : std::move(heartbeat);
}

}  // namespace efm::sim
