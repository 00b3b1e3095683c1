#include "core/model/commit_rule.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <vector>

#include "core/base/text.h"

namespace efm::core {
namespace {

struct RuleToken {
  std::string text;  // Unquoted and in lower case: PostgreSQL compares the names without regard to case.
  std::size_t begin = 0;
  std::size_t end = 0;
  bool is_punctuation = false;
};

RuleToken read_quoted(std::string_view text, std::size_t begin) {
  RuleToken token{.begin = begin, .end = begin + 1};
  while (token.end < text.size()) {
    const char letter = text[token.end++];
    if (letter == '"') {
      if (!text.substr(token.end).starts_with('"')) {
        break;
      }
      ++token.end;
    }
    token.text += to_lower(letter);
  }
  return token;
}

std::vector<RuleToken> tokenize_rule(std::string_view text) {
  constexpr std::string_view spaces = " \t\n\r\f\v";
  constexpr std::string_view word_ends = " \t\n\r\f\v(),\"";
  std::vector<RuleToken> tokens;
  for (auto at = text.find_first_not_of(spaces); at != std::string_view::npos;
       at = text.find_first_not_of(spaces, tokens.back().end)) {
    if (text[at] == '"') {
      tokens.push_back(read_quoted(text, at));
    } else if (text[at] == '(' || text[at] == ')' || text[at] == ',') {
      tokens.push_back({std::string{text[at]}, at, at + 1, true});
    } else {
      const auto end = std::min(text.find_first_of(word_ends, at), text.size());
      tokens.push_back({to_lower(text.substr(at, end - at)), at, end});
    }
  }
  return tokens;
}

// The count stands before the parenthesis. A bare list has neither.
const RuleToken* find_count(const std::vector<RuleToken>& tokens) {
  for (std::size_t i = 1; i < tokens.size(); ++i) {
    if (tokens[i].is_punctuation && tokens[i].text == "(") {
      return &tokens[i - 1];
    }
  }
  return nullptr;
}

}  // namespace

CommitRule parse_commit_rule(std::string_view synchronous_standby_names) {
  const auto tokens = tokenize_rule(synchronous_standby_names);
  CommitRule rule{.count = tokens.empty() ? 0U : 1U};
  const RuleToken* count = find_count(tokens);
  if (count != nullptr) {
    std::from_chars(count->text.data(), count->text.data() + count->text.size(), rule.count);
  }
  for (const RuleToken& token : tokens) {
    if (!token.is_punctuation && (count == nullptr || token.begin > count->begin)) {
      rule.names.insert(token.text);
    }
  }
  return rule;
}

std::string with_count(std::string_view synchronous_standby_names, std::size_t count) {
  if (count == 0) {
    return {};
  }
  const auto tokens = tokenize_rule(synchronous_standby_names);
  const RuleToken* old = find_count(tokens);
  if (old == nullptr) {
    return fmt::format("{} ({})", count, synchronous_standby_names);
  }
  return fmt::format("{}{}{}", synchronous_standby_names.substr(0, old->begin), count,
                     synchronous_standby_names.substr(old->end));
}

bool is_same_standby_name(std::string_view one, std::string_view other) {
  return std::ranges::equal(one, other, [](char first, char second) { return to_lower(first) == to_lower(second); });
}

bool counts_towards(const CommitRule& rule, std::string_view application_name) {
  return rule.names.contains("*") || rule.names.contains(to_lower(application_name));
}

}  // namespace efm::core
