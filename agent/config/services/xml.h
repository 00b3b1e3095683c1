// The elements of a services file, with typed attributes and faults that name their line.
#pragma once

#include <pugixml.hpp>

#include <initializer_list>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "config/syntax/diagnostics.h"
#include "core/base/types.h"

namespace efm::config {

// "30" is seconds; "250ms", "30s", "2m", "2min", "1h30m" and "1d" work too.
std::optional<Duration> parse_services_time(std::string_view text);

class XmlSource {
 public:
  XmlSource(std::string_view text, std::filesystem::path file, Diagnostics& diagnostics);

  Place place_of(std::ptrdiff_t offset) const;
  Diagnostics& diagnostics() const { return diagnostics_; }

 private:
  std::filesystem::path file_;
  std::vector<std::ptrdiff_t> line_starts_;
  Diagnostics& diagnostics_;
};

// A reader that meets a bad value reports it and gives nothing.
class XmlElement {
 public:
  XmlElement(pugi::xml_node node, const XmlSource& source) : node_(node), source_(&source) {}

  std::string tag() const { return node_.name(); }
  int line() const { return source_->place_of(node_.offset_debug()).line; }
  bool is(const XmlElement& other) const { return node_ == other.node_; }
  // Also reports an attribute that a child has twice.
  std::vector<XmlElement> children() const;

  void error(std::string message) const;
  void warn(std::string message) const;
  void warn_of_unused_section() const;
  void warn_of_unused_attributes() const;

  // Trimmed. An empty value counts as absent.
  std::optional<std::string> text(const char* attribute);
  std::optional<std::string> name(const char* attribute = "name");  // Required.
  std::optional<bool> flag(const char* attribute);
  std::optional<unsigned> number(const char* attribute, unsigned least, unsigned most);
  std::optional<Duration> time(const char* attribute, Duration least);

  template <typename T>
  std::optional<T> one_of(const char* attribute, std::initializer_list<std::pair<std::string_view, T>> choices) {
    std::vector<std::string> words;
    for (const auto& choice : choices) {
      words.emplace_back(choice.first);
    }
    const auto index = index_among(attribute, words);
    return index ? std::optional{choices.begin()[*index].second} : std::nullopt;
  }

  // The attributes that no reader has asked for. They count as read afterwards.
  std::map<std::string, std::string> take_rest();

 private:
  std::optional<std::size_t> index_among(const char* attribute, const std::vector<std::string>& words);
  void refuse(const char* attribute, std::string_view value, std::string_view expected) const;

  pugi::xml_node node_;
  const XmlSource* source_;
  std::set<std::string> read_;
};

}  // namespace efm::config
