#include "codec/codec.h"

#include <gmock/gmock.h>

#include "core/cluster/invariants.h"

namespace efm::codec {
namespace {

using testing::HasSubstr;
using testing::Not;

std::string error_of(std::string_view text) {
  try {
    decode_record(text);
  } catch (const DecodeError& error) {
    return error.what();
  }
  return "no error";
}

// As format 1 stores it. This text must stay readable in every later release.
constexpr std::string_view stored_record = R"({"format":1,"record":{
  "cluster_id":18446744073709551615,"version":41,"epoch":3,"allowed":["a","b"],"voters":["a","b"],
  "members":{"a":{"id":1,"port":7800,"has_database":true,"presence":"missing","revoked_at":2},
             "b":{"id":2,"port":7801,"has_database":true,"in_lineage":true,"application_name":"two"}},
  "former_voters":[{"voters":["a"],"replaced_in":7,"holders":["a"]}],"protection":"resuming",
  "primary":{"owner":"a","epoch":1,"system_id":99,"priority":["b"],"wishes":{"b":1},
             "commit_rule":{"count":1,"names":["two"],"floor":4096}},
  "operation":{"id":5,"kind":"failover","phase":"detaching","phase_version":41,"old_primary":"a",
               "steps":[{"name":"deposing","at":1700000000000,"detail":"silent"}]}}})";

TEST(Codec, ReadsARecordOfFormatOne) {
  const core::Record record = decode_record(stored_record);
  EXPECT_EQ(record.cluster_id, UINT64_MAX);
  EXPECT_EQ(record.members.at("a").presence, core::Presence::missing);
  EXPECT_EQ(record.members.at("a").revoked_at, Epoch{2});
  EXPECT_EQ(record.former_voters.at(0).holders, NodeSet{"a"});
  EXPECT_EQ(record.protection, core::Protection::resuming);
  EXPECT_EQ(record.primary.commit_rule.floor, Lsn{4096});
  EXPECT_TRUE(is_in_phase(record, core::Phase::detaching));
  EXPECT_EQ(decode_record(encode(record)), record);
  EXPECT_EQ(violation_in(record), "");
}

// What is left out stands for a default, so the defaults are part of the format.
TEST(Codec, ReadsGroupsOfFormatOne) {
  const core::Record record = decode_record(R"({"format":1,"record":{"services":{
    "model":"{\"groups\":[{\"name\":\"web\",\"resources\":[{\"name\":\"r\"}],\"stop_order\":[0]}]}",
    "groups":{"web":{"assignments":[{"node":"a","order":7}],"leanings":{"wishes":{"1":"a"}}}}}}})");
  const core::Group& group = *record.services->model->groups.at(0);
  EXPECT_EQ(group.takeover, core::Takeover::fenced);
  EXPECT_EQ(group.recovery, core::Recovery::restart);
  EXPECT_EQ(group.incarnations, 1U);
  EXPECT_EQ(stop_time(group), std::chrono::seconds{20});
  EXPECT_EQ(record.services->groups.at("web").assignments.at(0).stage, core::Stage::starting);

  const core::Record again = decode_record(encode(record));
  EXPECT_EQ(again, record);
  EXPECT_EQ(&*again.services->model, &*record.services->model);
}

TEST(Codec, CarriesAHeartbeatWithItsReport) {
  core::Report report{.silent = {"c"}, .released = {{"a", Epoch{4}}}, .role = core::Role::standby};
  report.watches["a"] = {.answer = core::ProbeAnswer::transitional, .vip = core::Echo::silent};
  report.requests[core::RequestId{UINT64_MAX}] = core::command::AllowNode{"d", 2};
  report.database.senders.push_back({.application_name = "line\nbreak", .flushed = Lsn{7}});
  const core::Heartbeat sent{.sent_at = Instant{Duration{12}}, .promise = core::Promise{}, .report = report};

  const std::string text = encode(sent);
  const core::Heartbeat received = decode_heartbeat(text);
  EXPECT_THAT(text, Not(HasSubstr("\n")));
  EXPECT_EQ(received.sent_at, sent.sent_at);
  EXPECT_TRUE(received.promise.has_value());
  EXPECT_EQ(received.report, sent.report);
}

TEST(Codec, MakesACoordinatorOfTheFirstReleaseWaitForTwoTimeoutsOfAWatchdog) {
  const core::Record record = decode_record(R"({"format":1,"record":{"resets":{"watchdogs":{"a":5000}}}})");
  EXPECT_EQ(record.resets.watchdogs.at("a"), Duration{5000});
  EXPECT_THAT(encode(record), HasSubstr(R"("watchdogs":{"a":10000})"));
  EXPECT_EQ(decode_record(encode(record)), record);

  const core::Heartbeat heartbeat =
      decode_heartbeat(R"({"format":1,"heartbeat":{"report":{"reset":{"watchdog":5000}}}})");
  EXPECT_EQ(heartbeat.report.value_or(core::Report{}).reset.watchdog, Duration{5000});
  EXPECT_THAT(encode(heartbeat), HasSubstr(R"("watchdog":10000)"));
  EXPECT_EQ(decode_heartbeat(encode(heartbeat)).report, heartbeat.report);
}

TEST(Codec, IgnoresKeysOfALaterRelease) {
  EXPECT_EQ(decode_record(R"({"format":1,"record":{"version":3,"novelty":[1]}})").version, 3U);
}

TEST(Codec, WritesTextThatIsNotUtf8) {
  const Response response = decode_response(encode(Response{core::refusal("caf\xE9")}));
  EXPECT_EQ(response.reply.text, "caf\xEF\xBF\xBD");
}

TEST(Codec, NamesWhatItCannotRead) {
  EXPECT_THAT(error_of(R"({"format":2,"record":{}})"), HasSubstr("format 2"));
  EXPECT_THAT(error_of(R"({"format":1,"record":{"protection":"maybe"}})"), HasSubstr("maybe"));
  EXPECT_THAT(error_of(R"({"format":1,"record":{"voters":7}})"), HasSubstr("cannot read a record"));
  EXPECT_THAT(error_of(std::string(100'000, '[')), HasSubstr("nested too deeply"));
}

TEST(Codec, CountsNoBracketWithinAStringAsNesting) {
  const std::string opening = R"(\")" + std::string(100, '[') + R"(\)";
  EXPECT_EQ(decode_response(encode(Response{core::refusal(opening)})).reply.text, opening);

  const std::string closing = R"([")" + std::string(100, ']') + R"(\\",)";
  EXPECT_THAT(error_of(closing + std::string(100, '[')), HasSubstr("nested too deeply"));
}

TEST(Codec, RefusesANumberThatDoesNotFit) {
  for (const std::string field :
       {R"("version":1e300)", R"("version":-1)", R"("epoch":1.5)", R"("members":{"a":{"port":65536}})",
        R"("operation":{"steps":[{"at":9223372036854775808}]})"}) {
    EXPECT_THAT(error_of(R"({"format":1,"record":{)" + field + "}}"), HasSubstr("whole number")) << field;
  }
}

TEST(Codec, DoesNotQuoteBrokenInput) {
  EXPECT_THAT(error_of(R"({"conninfo":"password=secret)"), Not(HasSubstr("secret")));
}

}  // namespace
}  // namespace efm::codec
