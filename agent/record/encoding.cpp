#include "record/encoding.h"

#include <algorithm>
#include <concepts>
#include <type_traits>
#include <utility>

namespace efm::record {
namespace {

constexpr std::uint64_t wire_version = 1;

// In the place of a message's type, and clear of all of those.
constexpr std::uint64_t write_time_type = 64;

// Far beyond any real term or index, yet counting on from it cannot overflow.
constexpr std::uint64_t max_counter = std::uint64_t{1} << 62;

// A log holds one uncommitted barrier per failed leader, and little else.
constexpr std::size_t max_entries = 1 << 16;

// The fields of each type in their encoded order, for Writer and Reader alike.
template <typename Archive, typename Value>
void transfer_fields(Archive& archive, Value& value) {
  using Type = std::remove_const_t<Value>;
  if constexpr (std::same_as<Type, Member>) {
    archive(value.id, value.voter);
  } else if constexpr (std::same_as<Type, Committed>) {
    archive(value.index, value.value);
  } else if constexpr (std::same_as<Type, Entry>) {
    archive(value.term, value.kind, value.value, value.members);
  } else if constexpr (std::same_as<Type, Snapshot>) {
    archive(value.index, value.term, value.committed, value.members_index, value.members);
  } else if constexpr (std::same_as<Type, State>) {
    archive(value.term, value.voted_for, value.snapshot, value.uncommitted, value.generation, value.seal);
  } else if constexpr (std::same_as<Type, Seal>) {
    archive(value.issuer, value.ticket);
  } else if constexpr (std::same_as<Type, Append>) {
    archive(value.previous_index, value.previous_term, value.commit_index, value.entries);
  } else if constexpr (std::same_as<Type, AppendReply>) {
    archive(value.rejected, value.last_index);
  } else if constexpr (std::same_as<Type, VoteRequest>) {
    archive(value.last_index, value.last_term, value.pre_vote, value.overrides_leader);
  } else if constexpr (std::same_as<Type, VoteReply>) {
    archive(value.granted, value.pre_vote);
  } else {
    static_assert(std::same_as<Type, TakeOver>);
    archive(value.last_index, value.last_term);
  }
}

// Numbers are LEB128, seven bits to a byte, which keeps a heartbeat near ten bytes.
constexpr unsigned digit_bits = 7;
constexpr unsigned more_digits = 1U << digit_bits;

class Writer {
 public:
  template <typename... Values>
  void operator()(const Values&... values) {
    (write(values), ...);
  }

  std::string take() { return std::move(bytes_); }

 private:
  template <typename Value>
  void write(const Value& value) {
    if constexpr (std::is_class_v<Value>) {
      transfer_fields(*this, value);
    } else {
      auto number = static_cast<std::uint64_t>(value);
      for (; number >= more_digits; number >>= digit_bits) {
        bytes_ += static_cast<char>(number | more_digits);
      }
      bytes_ += static_cast<char>(number);
    }
  }

  void write(const std::string& text) {
    write(text.size());
    bytes_ += text;
  }

  template <typename Item>
  void write(const std::vector<Item>& items) {
    write(items.size());
    for (const Item& item : items) {
      write(item);
    }
  }

  std::string bytes_;
};

// After a fault it yields zeros, and finished() is false.
class Reader {
 public:
  explicit Reader(std::string_view bytes) : rest_(bytes) {}

  template <typename... Values>
  void operator()(Values&... values) {
    (read(values), ...);
  }

  std::uint64_t number(std::uint64_t most) {
    std::uint64_t result = 0;
    for (unsigned shift = 0; !faulty_ && !rest_.empty() && shift < 64; shift += digit_bits) {
      const std::uint64_t byte = static_cast<unsigned char>(rest_.front());
      rest_.remove_prefix(1);
      result |= (byte & (more_digits - 1)) << shift;
      if (byte < more_digits && result <= most) {
        return result;
      }
      faulty_ = byte < more_digits;
    }
    faulty_ = true;
    return 0;
  }

  bool finished() const { return !faulty_ && rest_.empty(); }

 private:
  template <typename Value>
  void read(Value& value) {
    transfer_fields(*this, value);
  }

  void read(std::uint64_t& counter) { counter = number(max_counter); }
  void read(bool& flag) { flag = number(1) == 1; }
  void read(NodeId& id) { id = NodeId{number(UINT64_MAX)}; }
  void read(Entry::Kind& kind) { kind = static_cast<Entry::Kind>(number(static_cast<unsigned>(Entry::Kind::members))); }

  void read(std::string& text) {
    const std::size_t size = number(max_value_size);
    text = rest_.substr(0, size);
    rest_.remove_prefix(text.size());
    faulty_ = faulty_ || text.size() < size;
  }

  template <typename Item>
  void read(std::vector<Item>& items) {
    const std::size_t count = number(std::same_as<Item, Member> ? max_members : max_entries);
    while (!faulty_ && items.size() < count) {
      read(items.emplace_back());
    }
  }

  std::string_view rest_;
  bool faulty_ = false;
};

bool is_sound(const Members& members) {
  NodeId previous{};
  for (const Member& member : members) {
    if (member.id <= previous) {
      return false;
    }
    previous = member.id;
  }
  return std::any_of(members.begin(), members.end(), [](const Member& member) { return member.voter; });
}

// Terms never fall along a log, nor pass that of its holder.
bool is_sound(const std::vector<Entry>& entries, Term previous_term, Term holder_term) {
  for (const Entry& entry : entries) {
    if (entry.term < previous_term || (entry.kind == Entry::Kind::members && !is_sound(entry.members))) {
      return false;
    }
    previous_term = entry.term;
  }
  return previous_term <= holder_term;
}

bool is_sound(const Snapshot& snapshot, Term holder_term) {
  const auto is_covered = [&](Index index) { return index > 0 && index <= snapshot.index; };
  return snapshot.term > 0 && snapshot.term <= holder_term && is_covered(snapshot.committed.index) &&
         is_covered(snapshot.members_index) && is_sound(snapshot.members);
}

bool is_sound(const Message& message) {
  if (const auto* append = std::get_if<Append>(&message.body)) {
    // Every log begins with a snapshot, so there is always a previous entry.
    return append->previous_index > 0 && append->previous_term > 0 &&
           is_sound(append->entries, append->previous_term, message.term);
  }
  if (const auto* snapshot = std::get_if<Snapshot>(&message.body)) {
    return is_sound(*snapshot, message.term);
  }
  return message.term > 0;
}

bool is_sound(const State& state) {
  if (state.snapshot.index == 0) {
    return state == State{.term = state.term};
  }
  return is_sound(state.snapshot, state.term) && is_sound(state.uncommitted, state.snapshot.term, state.term);
}

using MessageBody = decltype(Message::body);

template <std::size_t... Types>
MessageBody empty_body(std::size_t type, std::index_sequence<Types...> /*all*/) {
  MessageBody body;
  ((type == Types ? void(body.emplace<Types>()) : void()), ...);
  return body;
}

}  // namespace

std::string encode(const Message& message) {
  Writer writer;
  writer(wire_version, message.body.index(), message.generation, message.term);
  std::visit([&](const auto& body) { writer(body); }, message.body);
  return writer.take();
}

std::string encode(const State& state) {
  Writer writer;
  writer(state);
  return writer.take();
}

std::string encode(WriteTime time) {
  Writer writer;
  writer(wire_version, write_time_type, time.milliseconds);
  return writer.take();
}

std::optional<WriteTime> decode_write_time(std::string_view bytes) {
  Reader reader(bytes);
  if (reader.number(wire_version) != wire_version || reader.number(write_time_type) != write_time_type) {
    return std::nullopt;
  }
  WriteTime time;
  reader(time.milliseconds);
  return reader.finished() ? std::optional{time} : std::nullopt;
}

std::optional<Message> decode_message(std::string_view bytes) {
  constexpr std::size_t type_count = std::variant_size_v<MessageBody>;
  Reader reader(bytes);
  if (reader.number(wire_version) != wire_version) {
    return std::nullopt;
  }
  Message message{.body = empty_body(reader.number(type_count - 1), std::make_index_sequence<type_count>{})};
  reader(message.generation, message.term);
  std::visit([&](auto& body) { reader(body); }, message.body);
  if (!reader.finished() || !is_sound(message)) {
    return std::nullopt;
  }
  return message;
}

std::optional<State> decode_state(std::string_view bytes) {
  Reader reader(bytes);
  State state;
  reader(state);
  if (!reader.finished() || !is_sound(state)) {
    return std::nullopt;
  }
  return state;
}

}  // namespace efm::record
