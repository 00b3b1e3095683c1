// The files that users write, and those in state.dir.
#include <fmt/core.h>

#include <algorithm>
#include <fstream>

#include "codec/codec.h"
#include "config/properties/compare.h"
#include "config/properties/loader.h"
#include "config/properties/nodes_file.h"
#include "config/properties/properties_file.h"
#include "config/services/services_file.h"
#include "config/syntax/text_file.h"
#include "efmctl/setup/invitation.h"
#include "fuzz/target.h"
#include "host/files/checksum.h"
#include "host/files/files.h"
#include "notify/queue.h"
#include "pgbouncer/include_file.h"
#include "postgres/files/upstream_store.h"
#include "record/sealed_file.h"
#include "support/temporary_directory.h"

namespace efm::fuzz {
namespace {

constexpr const char* properties_seed = R"(bind.address=192.0.2.11:7800
db.user = efm
db.database:postgres
db.port=5432
db.data.dir=/srv/caf\u00e9
node.timeout=1500ms
virtual.ip=2001:db8::9
virtual.ip.prefix=64
virtual.ip.interface=eth0
# A comment
user.email=a@example.com \
  b@example.com
script.fence=/bin/fence %p '%f'
application.name=node-a
synchronous.mode=on
)";

constexpr const char* groups_seed = R"(<rm><failoverdomains><failoverdomain name="d" ordered="1">
<failoverdomainnode name="a" priority="1"/></failoverdomain></failoverdomains>
<resources><ip address="192.0.2.10/24"><action name="stop" timeout="2"/></ip></resources>
<service name="web" domain="d" max_restarts="2" restart_expire_time="600"><ip ref="192.0.2.10/24">
<script name="s" file="/bin/s"/></ip></service>
<service name="w" incarnations_max_global="5" incarnations_max_node="3"><depend on="web" mode="soft"/>
<ocf name="o" agent="heartbeat:Dummy"/></service></rm>)";

constexpr const char* fencing_seed = R"(<cluster name="c"><clusternodes><clusternode name="a" nodeid="1"><fence>
<method name="m"><device name="bmc"/><device name="pdu" port="1"/></method></fence></clusternode>
<clusternode name="b" nodeid="2"/></clusternodes><fencedevices>
<fencedevice name="bmc" agent="serial_ipmi" owner="b" tty="/x/1" login="efm" passwd="secret"/>
<fencedevice name="pdu" agent="serial_dialogue" owner="b" tty="/x/2" off="send 0{port}\r | expect OFF"
on="send 1 | expect ON"/></fencedevices><rm/></cluster>)";

constexpr const char* metadata_seed = R"(<resource-agent name="r"><parameters>
<parameter name="p" required="1"><content default="x"/></parameter></parameters>
<actions><action name="monitor" timeout="20s" interval="1m"/></actions></resource-agent>)";

constexpr record::FileFormat sealed_format{"node", 1};

std::filesystem::path scratch_file(const char* name) {
  static const test::TemporaryDirectory folder;
  return folder.path() / name;
}

std::filesystem::path scratch_file_with(const char* name, std::string_view content) {
  std::ofstream(scratch_file(name)) << content;
  return scratch_file(name);
}

bool read_properties(std::string_view input) {
  const config::Loaded loaded = config::load_text(config::locate_files("sales"), input, "");
  require(!config::values_in_force(loaded.settings).empty(), "whatever was read can be shown");

  config::Diagnostics ignored;
  const std::string text = config::decode_text(input, "file", ignored).value_or("");
  for (const config::Entry& entry : config::parse_properties(text, "file", ignored)) {
    const auto again = config::parse_properties("key=" + config::escape_value(entry.value), "file", ignored);
    require(again.size() == 1 && again.front().value == entry.value, "an escaped value is read back unchanged");
  }
  return loaded.ok();
}

bool read_nodes(std::string_view input) {
  config::Diagnostics diagnostics;
  const auto peers =
      config::parse_nodes(config::decode_text(input, "file", diagnostics).value_or(""), "file", diagnostics);
  require(config::parse_nodes(config::format_nodes(peers), "file", diagnostics) == peers,
          "what is written is read back unchanged");
  return diagnostics.errors.empty();
}

std::string encode_apply(const core::Services& services) {
  return codec::encode(core::Command{core::ClusterCommand{core::command::Apply{core::Shared{services}}}});
}

bool read_services(std::string_view input) {
  config::Diagnostics diagnostics;
  const auto text = config::decode_text(input, "file", diagnostics);
  const auto services = text ? config::parse_services(*text, "file", diagnostics) : std::nullopt;
  require(services.has_value() == diagnostics.errors.empty(), "a file is refused with a reason, or accepted");
  if (services) {
    const std::string sent = encode_apply(*services);
    encode_apply({});  // The codec remembers the latest model, and would not read this one.
    const core::Command received = codec::decode_command(sent);
    require(*std::get<core::command::Apply>(std::get<core::ClusterCommand>(received)).services == *services,
            "the agent gets the model that efmctl has read");
  }
  return services.has_value();
}

bool read_metadata(std::string_view input) {
  return config::parse_agent_metadata(input).has_value();
}

bool read_pooler_entries(std::string_view input) {
  pgbouncer::PointedEntries pointed;
  if (!is_accepted<std::runtime_error>([&] { pointed = pgbouncer::point_entries(input, "db2"); })) {
    return false;
  }
  require(pgbouncer::point_entries(pointed.text, "db2").text == pointed.text, "a file that is right stays as it is");
  return true;
}

ctl::setup::Invitation invitation_seed() {
  return {.cluster = "sales",
          .node = {"192.0.2.12", 7800},
          .peers = {{"2001:db8::11", 7800}},
          .databases = {"db1"},
          .folder = "/etc/efm",
          .properties = {{"db.user", "efm"}},
          .files = {{"tls.key.file", "key"}},
          .server_files = {{"conf.d/a.conf", "port = 5432\n"}}};
}

// The fuzzer could not guess the checksum of the text, so the fields below it have a target of their own.
template <ctl::setup::Invitation (*parse)(std::string_view)>
bool read_invitation(std::string_view input) {
  ctl::setup::Invitation invitation;
  if (!is_accepted<std::runtime_error>([&] { invitation = parse(input); })) {
    return false;
  }
  require(ctl::setup::decode_fields(encode_fields(invitation)) == invitation, "what is written is read back unchanged");
  for (const auto& [name, content] : invitation.server_files) {
    const std::filesystem::path path = name;
    require(path.is_relative() && std::ranges::count(path, "..") == 0, "a file stays in its folder");
  }
  return true;
}

bool read_sealed(std::string_view input) {
  const auto path = scratch_file_with("node", input);
  return is_accepted<std::runtime_error>([&] { record::read_sealed_file(path, sealed_format); });
}

std::string sealed_seed() {
  record::write_sealed_file(scratch_file("node"), sealed_format, "content");
  return host::read_file(scratch_file("node"));
}

// The input is the list of messages. It gets a checksum here, which the fuzzer could not guess.
bool read_queue(std::string_view input) {
  const std::string file = fmt::format(R"({{"checksum":{},"version":1,"messages":{}}})", host::checksum(input), input);
  notify::Queue queue;
  if (!is_accepted<std::exception>([&] { queue = notify::Queue::decode(file); })) {
    return false;
  }
  require(notify::Queue::decode(queue.encode()).size() == queue.size(), "what is written can be read");
  if (const auto delivery = queue.next_for({"mail"})) {
    require(notify::subject_of(delivery->message).find_first_of("\r\n") == std::string::npos, "a subject is one line");
    require(notify::body_of(delivery->message).find('\0') == std::string::npos, "a body is text");
  }
  return true;
}

std::string queue_seed() {
  notify::Queue queue;
  queue.add(
      {.id = "1", .time = WallTime{Duration{1'700'000'000'000}}, .event = {.summary = "café", .happened = "a\nb"}},
      {"mail", "script"});
  const std::string file = queue.encode();
  return file.substr(file.find('['), file.rfind(']') - file.find('[') + 1);
}

bool read_upstream(std::string_view input) {
  postgres::UpstreamStore store(scratch_file_with("upstream.conf", input).parent_path());
  return is_accepted<std::runtime_error>([&] { store.load(); });
}

}  // namespace

Targets file_targets() {
  return {{"properties", read_properties, {properties_seed}},
          {"nodes", read_nodes, {"# Peers\n192.0.2.1:7800, db.example.com:7800 \\\r\n[2001:db8::1]:7800\n"}},
          {"services", read_services, {groups_seed, fencing_seed}},
          {"agent_metadata", read_metadata, {metadata_seed}},
          {"pooler_entries", read_pooler_entries, {"[databases]\n\"a \"\"b\" = host=db1 user='o''h'\r\n; c\n* =\n"}},
          {"invitation", read_invitation<ctl::setup::parse_invitation>, {format_invitation(invitation_seed())}},
          {"invitation_fields", read_invitation<ctl::setup::decode_fields>, {encode_fields(invitation_seed())}},
          {"sealed_file", read_sealed, {sealed_seed()}},
          {"queue", read_queue, {queue_seed()}},
          {"upstream", read_upstream, {"attachment = 'detached'\nprimary_conninfo = 'host=''a'''\nversion = '1'\n"}}};
}

}  // namespace efm::fuzz
