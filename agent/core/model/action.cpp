#include "core/model/action.h"

#include <array>

namespace efm::core {

Duration ResourceAction::timeout() const {
  if (verb == Verb::start || verb == Verb::reload) {
    return resource().start_timeout;
  }
  return verb == Verb::stop ? resource().stop_timeout : check().timeout;
}

std::string to_string(Verb verb) {
  switch (verb) {
    case Verb::probe:
      return "probe";
    case Verb::start:
      return "start";
    case Verb::stop:
      return "stop";
    case Verb::monitor:
      return "monitor";
    case Verb::notify:
      return "notify";
    case Verb::reload:
      return "reload";
  }
  return "unknown";
}

std::string to_string(Moment moment) {
  return moment == Moment::pre ? "pre" : "post";
}

std::string to_string(Subject subject) {
  constexpr std::array names{"start", "stop", "monitor", "fence"};
  return names.at(static_cast<std::size_t>(subject));
}

}  // namespace efm::core
