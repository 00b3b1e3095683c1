// What other agents and efmctl send.
#include "codec/codec.h"
#include "fuzz/target.h"
#include "host/net/tcp_connections.h"
#include "mesh/fragments.h"
#include "postgres/wal/wal_message.h"
#include "record/encoding.h"

namespace efm::fuzz {
namespace {

void check_hello(std::string_view body) {
  const std::string frame = mesh::encode_hello(mesh::decode_hello(body));
  require(body.starts_with(std::string_view(frame).substr(mesh::frame_header_size)),
          "a hello is written as it is read");
}

void check_resending(const mesh::Message& message) {
  mesh::Outbox outbox;
  outbox.push(message);
  mesh::Reassembler reassembler;
  std::optional<mesh::Message> received;
  while (const auto frame = outbox.next_frame()) {
    received = reassembler.add(mesh::decode_fragment(std::string_view(*frame).substr(mesh::frame_header_size)));
  }
  require(received && received->payload == message.payload, "a message survives its fragmentation");
}

bool read_frames(std::string_view stream) {
  return is_accepted<mesh::ProtocolError>([&] {
    mesh::Reassembler reassembler;
    while (!stream.empty()) {
      const mesh::FrameHeader header = mesh::decode_frame_header(stream.substr(0, mesh::frame_header_size));
      const std::string_view body = stream.substr(mesh::frame_header_size, header.body_size);
      stream.remove_prefix(mesh::frame_header_size + body.size());
      if (header.type == mesh::FrameType::hello) {
        check_hello(body);
      } else if (header.type == mesh::FrameType::fragment) {
        if (const auto message = reassembler.add(mesh::decode_fragment(body))) {
          check_resending(*message);
        }
      }
    }
  });
}

bool read_connections(std::string_view input) {
  const host::IpAddress address = host::IpAddress::parse("192.0.2.50").value();
  return is_accepted<std::invalid_argument>([&] {
    const host::TcpConnections connections = host::decode_connections(address, input);
    require(host::decode_connections(address, host::encode_connections(address, connections)) == connections,
            "what is written is read back unchanged");
  });
}

std::vector<std::string> frame_seeds() {
  return {mesh::encode_hello({.cluster = "sales", .node = {"192.0.2.1", NodeId{7}, 7800}, .run = 9}),
          mesh::encode_fragment({mesh::Channel::record, false, 1, "first"}) +
              mesh::encode_fragment({mesh::Channel::gossip, true, 2, "between"}) +
              mesh::encode_fragment({mesh::Channel::record, true, 1, "last"})};
}

// Each seed is given in short and written out by the encoder, which adds the keys of today's schema.
template <typename Value>
Target json_target(const std::string& name, Value (*decode)(std::string_view), const std::vector<std::string>& bodies) {
  const auto run = [decode](std::string_view input) {
    Value value;
    if (!is_accepted<codec::DecodeError>([&] { value = decode(input); })) {
      return false;
    }
    const std::string text = codec::encode(value);
    require(text.find('\n') == std::string::npos, "the text is a single line");
    require(codec::encode(decode(text)) == text, "what is written is read back unchanged");
    return true;
  };
  Target target{name, run};
  for (const std::string& body : bodies) {
    std::string seed = R"({"format":1,")";
    seed.append(name).append("\":").append(body).append("}");
    target.seeds.push_back(seed);
    target.seeds.push_back(codec::encode(decode(seed)));
  }
  return target;
}

bool read_raft_message(std::string_view input) {
  const auto message = record::decode_message(input);
  if (message) {
    const std::string bytes = record::encode(*message);
    require(record::encode(record::decode_message(bytes).value()) == bytes, "what is written is read back unchanged");
  }
  return message.has_value();
}

bool read_raft_state(std::string_view input) {
  const auto state = record::decode_state(input);
  if (state) {
    require(record::decode_state(record::encode(*state)) == state, "what is written is read back unchanged");
    require(state->term_at(state->last_index()) <= state->term, "no entry is from a later term than its holder");
  }
  return state.has_value();
}

Targets raft_targets() {
  const record::Members members{{NodeId{1}, true}, {NodeId{300}, false}};
  const record::Snapshot snapshot{4, 2, {3, "value"}, 1, members};
  const std::vector<record::Entry> entries{{2, record::Entry::Kind::value, "next"},
                                           {3, record::Entry::Kind::members, "", members}};
  Target messages{"raft_message", read_raft_message};
  for (const auto& body : std::vector<decltype(record::Message::body)>{
           record::Append{4, 2, 4, entries}, record::AppendReply{0, 6}, record::VoteRequest{6, 3, true},
           record::VoteReply{true}, snapshot, record::TakeOver{6, 3}}) {
    messages.seeds.push_back(record::encode(record::Message{3, body}));
  }
  return {messages, {"raft_state", read_raft_state, {record::encode(record::State{3, NodeId{1}, snapshot, entries})}}};
}

bool read_wal_message(std::string_view input) {
  const auto message = postgres::decode_wal_message(input);
  if (message) {
    const std::string text = postgres::encode_wal_message(*message);
    const postgres::WalMessage again = postgres::decode_wal_message(text).value();
    require(again.body == message->body && postgres::encode_wal_message(again) == text,
            "what is written is read back unchanged");
  }
  return message.has_value();
}

}  // namespace

Targets peer_targets() {
  Targets targets{
      {"frames", read_frames, frame_seeds()},
      {"connections", read_connections, {"192.0.2.50\n192.0.2.7 5432 40000 40001\n192.0.2.8 80 50000"}},
      {"wal_message", read_wal_message, {"get 7 1 16777216\n", "wal 7 1 16777216\npages\n"}},
      json_target("heartbeat", codec::decode_heartbeat,
                  {R"({"promise":{"length":5000},"report":{"silent":["c"],"released":{"a":4},"role":"standby",)"
                   R"("watches":{"a":{}},"requests":{"5":{"pause":{}}},"database":{"senders":[{}]}}})"}),
      json_target("record", codec::decode_record,
                  {R"({"members":{"a":{"port":7800}},"former_voters":[{}],"operation":{"steps":[{"at":17}]}})",
                   R"({"services":{"model":"{\"groups\":[{\"name\":\"web\",\"resources\":[{\"name\":\"r\"}]}]}",)"
                   R"("groups":{"web":{"assignments":[{"node":"a"}],"leanings":{"wishes":{"1":"a"}}}}}})"}),
      json_target("command", codec::decode_command,
                  {R"({"status":{}})", R"({"create_standby":{}})", R"({"cluster":{"promote":{"target":"b"}}})",
                   R"({"cluster":{"set_priority":{"priority":2}}})", R"({"cluster":{"manage_group":{}}})"}),
      json_target("response", codec::decode_response, {R"({"snapshot":{"nodes":{"a":{}},"rebuild":{}}})"}),
      json_target("node", codec::decode_stored_node, {R"({"id":18446744073709551615,"promise_length":5000})"})};
  for (const Target& target : raft_targets()) {
    targets.push_back(target);
  }
  return targets;
}

}  // namespace efm::fuzz
