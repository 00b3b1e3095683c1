// The types of properties. A Field ties one member of a Settings to its text.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "config/settings.h"

namespace efm::config {

struct Field {
  std::string type;  // For the documentation.
  // Takes whatever `show` gives; empty text clears the member. Throws std::invalid_argument.
  std::function<void(std::string_view)> read;
  std::function<std::string()> show;
};

namespace field {

Field boolean(bool& member);
// For a switch of EFM's that cannot be turned off here.
Field always_true();
Field count(int& member);
Field optional_count(std::optional<int>& member);
Field port(std::uint16_t& member);
Field prefix_length(int& member);
Field time(Duration& member, Duration least = {});
Field size(std::uint64_t& member);
// Unset is 0.
Field optional_size(std::uint64_t& member);

Field text(std::string& member);
// Text that may have several lines.
Field free_text(std::string& member);
Field interface(std::string& member);
Field absolute_path(Path& member);
Field any_path(Path& member);
Field command(CommandLine& member);

Field host(std::string& member);
Field hosts(std::vector<std::string>& member);
Field endpoint(Endpoint& member);
Field endpoints(std::vector<std::string>& member);
Field mail_address(std::string& member);
Field mail_addresses(std::vector<std::string>& member);
// Its errors never repeat the value.
Field urls(std::vector<std::string>& member);

using Synonyms = std::vector<std::pair<std::string_view, std::string_view>>;

// The index of `text` among `words`, in any letter case.
std::size_t parse_choice(std::string_view text, const std::vector<std::string>& words, const Synonyms& synonyms);
std::string choice_type(const std::vector<std::string>& words);
// At blanks, and at any of `separators`.
std::vector<std::string> split_list(std::string_view text, std::string_view separators);

Field word(std::string& member, const std::vector<std::string>& words);

// `words` name the values of `Enum` from 0 upwards.
template <typename Enum>
Field choice(Enum& member, const std::vector<std::string>& words, const Synonyms& synonyms = {}) {
  return {choice_type(words),
          [&member, words, synonyms](std::string_view value) {
            member = static_cast<Enum>(parse_choice(value, words, synonyms));
          },
          [&member, words] { return words.at(static_cast<std::size_t>(member)); }};
}

// The same for a list.
template <typename Enum>
Field choices(std::vector<Enum>& member, const std::vector<std::string>& words) {
  return {choice_type(words),
          [&member, words](std::string_view value) {
            std::vector<Enum> chosen;
            for (const std::string& item : split_list(value, ",;")) {
              chosen.push_back(static_cast<Enum>(parse_choice(item, words, {})));
            }
            if (chosen.empty()) {
              chosen.emplace_back();
            }
            member = std::move(chosen);
          },
          [&member, words] {
            std::string text;
            for (const Enum item : member) {
              text += (text.empty() ? "" : " ") + words.at(static_cast<std::size_t>(item));
            }
            return text;
          }};
}

}  // namespace field
}  // namespace efm::config
