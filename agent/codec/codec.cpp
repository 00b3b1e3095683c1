#include "codec/codec.h"

#include <fmt/core.h>
#include <boost/pfr/tuple_size.hpp>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <charconv>
#include <utility>

#include "codec/schema.h"
#include "codec/schema_planned.h"
#include "codec/schema_reset.h"
#include "codec/schema_services.h"

namespace efm::codec {
namespace {

using Json = nlohmann::json;

// Deeper than any value of ours.
constexpr int max_depth = 32;

template <typename T, template <typename...> typename Template>
constexpr bool is_a = false;

template <template <typename...> typename Template, typename... Arguments>
constexpr bool is_a<Template<Arguments...>, Template> = true;

template <typename T>
concept NamedEnum = std::is_enum_v<T> && requires(T value) {
  names(value);
};

template <typename T>
concept Sequence = is_a<T, std::vector> || is_a<T, std::set>;

template <typename T>
concept Scalar = std::is_arithmetic_v<T> || std::is_same_v<T, std::string>;

std::string key_text(const std::string& key) {
  return key;
}

std::string key_text(core::RequestId key) {
  return std::to_string(static_cast<std::uint64_t>(key));
}

std::string key_text(unsigned key) {
  return std::to_string(key);
}

void read_key(const std::string& text, unsigned& key) {
  if (std::from_chars(text.data(), text.data() + text.size(), key).ec != std::errc{}) {
    throw DecodeError{fmt::format("\"{}\" is not a number", text)};
  }
}

void read_key(const std::string& text, std::string& key) {
  key = text;
}

void read_key(const std::string& text, core::RequestId& key) {
  std::uint64_t number = 0;
  if (std::from_chars(text.data(), text.data() + text.size(), number).ec != std::errc{}) {
    throw DecodeError{fmt::format("\"{}\" is not a request id", text)};
  }
  key = core::RequestId{number};
}

// The library would cast any number, which wraps around or is undefined.
template <typename Integer>
Integer read_integer(const Json& json) {
  const bool fits = json.is_number_unsigned()
                        ? std::in_range<Integer>(json.get<std::uint64_t>())
                        : json.is_number_integer() && std::in_range<Integer>(json.get<std::int64_t>());
  if (!fits) {
    throw DecodeError{"expected a whole number within the range of its field"};
  }
  return json.get<Integer>();
}

std::size_t index_of(const auto& known, const std::string& name) {
  const auto found = std::find(known.begin(), known.end(), name);
  if (found == known.end()) {
    throw DecodeError{fmt::format("this version does not know \"{}\"", name)};
  }
  return static_cast<std::size_t>(found - known.begin());
}

// The services model is large and seldom changes. It travels as a text within the text, and the latest is remembered.
// So most records cost no more than a copy of that text, and share the model with their predecessors.
struct KnownModel {
  core::Shared<core::Services> model;
  std::string text;
};

KnownModel& known_model() {
  thread_local KnownModel known;
  return known;
}

Json write_model(const core::Shared<core::Services>& model);
void read_model(const Json& json, core::Shared<core::Services>& model);

template <typename T>
Json write(const T& value);

// Only ever named, so that its fields can be counted at compile time.
template <typename T>
T specimen{};

template <typename T>
constexpr std::size_t listed_fields() {
  std::size_t count = 0;
  fields(specimen<T>, [&](const char* /*name*/, const auto& /*member*/) { ++count; });
  return count;
}

template <typename T>
Json write_fields(const T& value) {
  static_assert(listed_fields<T>() == boost::pfr::tuple_size_v<T>, "the schema must list every member of this struct");
  Json object = Json::object();
  // One list of fields serves reading and writing, so it takes a mutable value. Nothing is changed here.
  fields(const_cast<T&>(value), [&](const char* name, const auto& member) {
    if (Json json = write(member); !json.is_null()) {
      object[name] = std::move(json);
    }
  });
  return object;
}

template <typename T>
Json write_without_defaults(const T& value) {
  static const Json defaults = write_fields(T{});
  Json object = Json::object();
  fields(const_cast<T&>(value), [&](const char* name, const auto& member) {
    const auto usual = defaults.find(name);
    if (Json json = write(member); !json.is_null() && (usual == defaults.end() || json != *usual)) {
      object[name] = std::move(json);
    }
  });
  return object;
}

template <typename T>
Json write(const T& value) {
  if constexpr (Scalar<T>) {
    return value;
  } else if constexpr (NamedEnum<T>) {
    return names(value).at(static_cast<std::size_t>(value));
  } else if constexpr (std::is_enum_v<T>) {
    return static_cast<std::uint64_t>(value);
  } else if constexpr (is_a<T, std::chrono::duration>) {
    return value.count();
  } else if constexpr (is_a<T, std::chrono::time_point>) {
    return value.time_since_epoch().count();
  } else if constexpr (std::is_same_v<T, core::Shared<core::Services>>) {
    return value ? write_model(value) : Json{};
  } else if constexpr (is_a<T, std::optional> || is_a<T, core::Shared>) {
    return value ? write(*value) : Json{};
  } else if constexpr (Sequence<T>) {
    Json array = Json::array();
    for (const auto& element : value) {
      array.push_back(write(element));
    }
    return array;
  } else if constexpr (is_a<T, std::map>) {
    Json object = Json::object();
    for (const auto& [key, element] : value) {
      object[key_text(key)] = write(element);
    }
    return object;
  } else if constexpr (is_a<T, std::variant>) {
    Json object = Json::object();
    object[std::string{names(value).at(value.index())}] =
        std::visit([](const auto& alternative) { return write(alternative); }, value);
    return object;
  } else if constexpr (std::is_empty_v<T>) {
    return Json::object();
  } else if constexpr (is_sparse<T>) {
    return write_without_defaults(value);
  } else {
    return write_fields(value);
  }
}

template <typename T>
void read(const Json& json, T& value);

template <typename Variant, std::size_t... Index>
void read_alternative(const Json& json, Variant& value, std::index_sequence<Index...> /*indices*/) {
  const auto& object = json.get_ref<const Json::object_t&>();
  if (object.size() != 1) {
    throw DecodeError{"expected an object with one key"};
  }
  const std::size_t index = index_of(names(value), object.begin()->first);
  ((index == Index ? read(object.begin()->second, value.template emplace<Index>()) : void()), ...);
}

template <typename T>
void read(const Json& json, T& value) {
  if constexpr (std::is_integral_v<T> && !std::is_same_v<T, bool>) {
    value = read_integer<T>(json);
  } else if constexpr (Scalar<T>) {
    json.get_to(value);
  } else if constexpr (NamedEnum<T>) {
    value = static_cast<T>(index_of(names(value), json.get<std::string>()));
  } else if constexpr (std::is_enum_v<T>) {
    value = T{read_integer<std::uint64_t>(json)};
  } else if constexpr (is_a<T, std::chrono::duration> || is_a<T, std::chrono::time_point>) {
    value = T{Duration{read_integer<Duration::rep>(json)}};
  } else if constexpr (is_a<T, std::optional>) {
    read(json, value.emplace());
  } else if constexpr (std::is_same_v<T, core::Shared<core::Services>>) {
    read_model(json, value);
  } else if constexpr (is_a<T, core::Shared>) {
    typename T::value_type content{};
    read(json, content);
    value = T{std::move(content)};
  } else if constexpr (Sequence<T>) {
    for (const Json& element : json.get_ref<const Json::array_t&>()) {
      typename T::value_type item{};
      read(element, item);
      value.insert(value.end(), std::move(item));
    }
  } else if constexpr (is_a<T, std::map>) {
    for (const auto& [text, element] : json.get_ref<const Json::object_t&>()) {
      typename T::key_type key{};
      read_key(text, key);
      read(element, value[key]);
    }
  } else if constexpr (is_a<T, std::variant>) {
    read_alternative(json, value, std::make_index_sequence<std::variant_size_v<T>>{});
  } else if constexpr (!std::is_empty_v<T>) {
    const auto& object = json.get_ref<const Json::object_t&>();
    fields(value, [&](const char* name, auto& member) {
      if (const auto found = object.find(name); found != object.end()) {
        read(found->second, member);
      }
    });
  }
}

std::string seal(const char* kind, Json body) {
  Json document = Json::object();
  document["format"] = format;
  document[kind] = std::move(body);
  // A server's or a script's message need not be valid UTF-8.
  return document.dump(-1, ' ', false, Json::error_handler_t::replace);
}

// The library's parser could do this through a callback, but then takes quadratic time over a list of objects.
void refuse_deep_nesting(std::string_view text) {
  int depth = 0;
  bool is_in_string = false;
  for (std::size_t at = 0; at < text.size() && depth >= 0; ++at) {
    const char letter = text[at];
    if (letter == '"') {
      is_in_string = !is_in_string;
    } else if (is_in_string) {
      at += letter == '\\' ? 1 : 0;
    } else if (letter == ']' || letter == '}') {
      --depth;
    } else if ((letter == '[' || letter == '{') && ++depth > max_depth) {
      throw DecodeError{"it is nested too deeply"};
    }
  }
}

Json parse(std::string_view text) {
  refuse_deep_nesting(text);
  return Json::parse(text);
}

Json write_model(const core::Shared<core::Services>& model) {
  KnownModel& known = known_model();
  if (known.model != model) {
    known = {model, write(*model).dump(-1, ' ', false, Json::error_handler_t::replace)};
  }
  return known.text;
}

void read_model(const Json& json, core::Shared<core::Services>& model) {
  KnownModel& known = known_model();
  if (const auto& text = json.get_ref<const std::string&>(); !known.model || text != known.text) {
    core::Services services;
    read(parse(text), services);
    known = {core::Shared{std::move(services)}, text};
  }
  model = known.model;
}

template <typename T>
T unseal(const char* kind, std::string_view text) {
  try {
    const Json document = parse(text);
    if (const auto found = read_integer<unsigned>(document.at("format")); found != format) {
      throw DecodeError{fmt::format("it has format {}, and this version reads format {}", found, format)};
    }
    T value{};
    read(document.at(kind), value);
    return value;
  } catch (const Json::parse_error& error) {
    // The library's own message quotes the input, which may hold a password.
    throw DecodeError{fmt::format("cannot read a {}: it is not JSON at byte {}", kind, error.byte)};
  } catch (const std::exception& error) {
    throw DecodeError{fmt::format("cannot read a {}: {}", kind, error.what())};
  }
}

}  // namespace

std::string encode(const core::Heartbeat& heartbeat) {
  return seal("heartbeat", write(heartbeat));
}

std::string encode(const core::Record& record) {
  return seal("record", write(record));
}

std::string encode(const core::Command& command) {
  return seal("command", write(command));
}

std::string encode(const Response& response) {
  return seal("response", write(response));
}

std::string encode(const StoredNode& node) {
  return seal("node", write(node));
}

core::Heartbeat decode_heartbeat(std::string_view text) {
  return unseal<core::Heartbeat>("heartbeat", text);
}

core::Record decode_record(std::string_view text) {
  return unseal<core::Record>("record", text);
}

core::Command decode_command(std::string_view text) {
  return unseal<core::Command>("command", text);
}

Response decode_response(std::string_view text) {
  return unseal<Response>("response", text);
}

StoredNode decode_stored_node(std::string_view text) {
  return unseal<StoredNode>("node", text);
}

}  // namespace efm::codec
