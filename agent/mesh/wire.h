// The bytes inside TLS. docs/wire-protocol.md gives the layouts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

#include "mesh/message.h"

namespace efm::mesh {

// The peer sent something that the protocol does not allow.
class ProtocolError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

enum class FrameType : std::uint8_t { hello = 1, welcome = 2, refusal = 3, fragment = 4 };

inline constexpr std::size_t frame_header_size = 5;
// With its header a frame fills one TLS record.
inline constexpr std::size_t max_frame_body_size = 16384 - frame_header_size;
inline constexpr std::size_t fragment_header_size = 10;
inline constexpr std::size_t max_fragment_size = max_frame_body_size - fragment_header_size;

struct FrameHeader {
  FrameType type{};
  std::size_t body_size = 0;
};

struct VersionRange {
  std::uint16_t oldest = 1;
  std::uint16_t newest = 1;
};

struct Hello {
  VersionRange versions;
  std::string cluster;
  Peer node;
  std::uint64_t run = 0;  // Drawn at each start, so that peers can tell that their connections are dead.
};

struct Fragment {
  Channel channel{};
  bool is_last = false;
  std::uint64_t sequence = 0;  // Of its message.
  std::string_view bytes;
};

// Each returns a whole frame.
std::string encode_frame(FrameType type, std::string_view body);
std::string encode_hello(const Hello& hello);
std::string encode_fragment(const Fragment& fragment);

// Each throws ProtocolError.
FrameHeader decode_frame_header(std::string_view header);
Hello decode_hello(std::string_view body);
Fragment decode_fragment(std::string_view body);

}  // namespace efm::mesh
