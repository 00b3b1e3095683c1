#include "mesh/wire.h"

#include <fmt/core.h>

#include "mesh/node_name.h"

namespace efm::mesh {
namespace {

constexpr std::uint8_t last_fragment_flag = 1;

template <typename Number>
void append_number(std::string& bytes, Number number) {
  for (std::size_t left = sizeof number; left > 0; --left) {
    bytes.push_back(static_cast<char>(static_cast<std::uint64_t>(number) >> (8 * (left - 1))));
  }
}

void append_text(std::string& bytes, std::string_view text) {
  append_number(bytes, static_cast<std::uint16_t>(text.size()));
  bytes += text;
}

class FieldReader {
 public:
  explicit FieldReader(std::string_view bytes) : rest_(bytes) {}

  template <typename Number>
  Number number() {
    std::uint64_t value = 0;
    for (const char byte : take(sizeof(Number))) {
      value = value << 8 | static_cast<unsigned char>(byte);
    }
    return static_cast<Number>(value);
  }

  std::string text() { return std::string(take(number<std::uint16_t>())); }
  std::string_view rest() const { return rest_; }

 private:
  std::string_view take(std::size_t size) {
    if (size > rest_.size()) {
      throw ProtocolError("a frame ends in the middle of a field");
    }
    const std::string_view taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }

  std::string_view rest_;
};

}  // namespace

std::string encode_frame(FrameType type, std::string_view body) {
  std::string frame;
  append_number(frame, type);
  append_number(frame, static_cast<std::uint32_t>(body.size()));
  frame += body;
  return frame;
}

std::string encode_hello(const Hello& hello) {
  std::string body;
  append_number(body, hello.versions.oldest);
  append_number(body, hello.versions.newest);
  append_text(body, hello.cluster);
  append_text(body, hello.node.name);
  append_number(body, hello.node.id);
  append_number(body, hello.node.port);
  append_number(body, hello.run);
  return encode_frame(FrameType::hello, body);
}

std::string encode_fragment(const Fragment& fragment) {
  std::string body;
  append_number(body, fragment.channel);
  append_number(body, fragment.is_last ? last_fragment_flag : std::uint8_t{0});
  append_number(body, fragment.sequence);
  body += fragment.bytes;
  return encode_frame(FrameType::fragment, body);
}

FrameHeader decode_frame_header(std::string_view header) {
  FieldReader reader(header);
  const auto type = reader.number<FrameType>();
  const std::size_t body_size = reader.number<std::uint32_t>();
  if (type < FrameType::hello || type > FrameType::fragment) {
    throw ProtocolError("the data is not a frame of the agents' protocol");
  }
  if (body_size > max_frame_body_size) {
    throw ProtocolError(fmt::format("a frame exceeds the limit of {} bytes", max_frame_body_size));
  }
  return {type, body_size};
}

// Bytes after the known fields are left for later versions.
Hello decode_hello(std::string_view body) {
  FieldReader reader(body);
  Hello hello;
  hello.versions.oldest = reader.number<std::uint16_t>();
  hello.versions.newest = reader.number<std::uint16_t>();
  hello.cluster = reader.text();
  hello.node.name = reader.text();
  hello.node.id = reader.number<NodeId>();
  hello.node.port = reader.number<std::uint16_t>();
  hello.run = reader.number<std::uint64_t>();
  if (!is_node_name(hello.node.name)) {
    throw ProtocolError("the name in the hello is neither an IP address nor a host name");
  }
  return hello;
}

Fragment decode_fragment(std::string_view body) {
  FieldReader reader(body);
  Fragment fragment;
  fragment.channel = reader.number<Channel>();
  fragment.is_last = (reader.number<std::uint8_t>() & last_fragment_flag) != 0;
  fragment.sequence = reader.number<std::uint64_t>();
  fragment.bytes = reader.rest();
  return fragment;
}

}  // namespace efm::mesh
