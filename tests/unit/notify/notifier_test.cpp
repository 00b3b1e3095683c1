#include "notify/notifier.h"

#include <nlohmann/json.hpp>

#include "config/secrets/cipher.h"
#include "host/net/resolver.h"
#include "notify/mail.h"
#include "notify/outbox.h"
#include "notify/queue.h"
#include "notify/webhook.h"
#include "support/sandbox.h"

namespace efm::notify {
namespace {

using namespace sandbox;
using nlohmann::json;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

core::Event event_about(const std::string& summary, core::Level level = core::Level::warning) {
  return {level, "promotion_finished", summary, "a died.", "b was promoted.", "Repair a."};
}

class Notifications : public testing::Test {
 protected:
  Notifications() {
    ::setenv("no_proxy", "*", 1);
    settings.cluster = "orders";
    settings.node.name = "192.0.2.12";
    settings.database.name = "shop";
    settings.virtual_ip.address = "192.0.2.50";
    settings.directories.state = folder / "state";
    mail.host = "127.0.0.1";
  }

  void start_receivers() {
    output_of(fmt::format(
        "openssl req -x509 -newkey ed25519 -noenc -subj /CN=test -addext subjectAltName=IP:127.0.0.1,IP:127.0.0.2 "
        "-out {} -keyout {}",
        folder / "crt", folder / "key"));
    receivers.submit([this](const std::stop_token& stop) {
      host::run({.arguments = {"/usr/bin/python3", "tests/unit/notify/receivers.py", folder / "crt", folder / "key"},
                 .on_line = [this](std::string_view line) { receive(line); },
                 .dies_with_agent = true},
                host::Deadline(10min, stop));
    });
    ASSERT_EQ(received.take(), (json{{"ready", true}}));
  }

  void receive(std::string_view line) {
    if (line.starts_with('{')) {
      received.add(json::parse(line));
    } else {
      fmt::print(stderr, "receivers.py: {}\n", line);
    }
  }

  void record_subjects_by_script(std::string_view last_command = "") {
    settings.notification.script = {
        folder.script("notify", fmt::format("echo \"${{1% (cluster orders)}}\" >>subjects\n{}", last_command))};
  }

  void deliver(const core::Event& event) const {
    Notifier notifier(settings);
    notifier.announce(event);
    EXPECT_TRUE(notifier.flush(patience().remaining()));
  }

  std::string test_error() const { return Notifier(settings).test().at(0).error; }
  std::vector<std::string> test_lines() const {
    std::vector<std::string> lines;
    for (const TestResult& result : Notifier(settings).test()) {
      lines.push_back(result.receiver + ": " + result.error);
    }
    return lines;
  }

  std::string next_summary() { return received.take()["payload"]["summary"]; }

  Network network;
  Folder folder;
  config::Settings settings;
  config::MailSettings& mail = settings.notification.mail;
  config::WebhookSettings& webhooks = settings.notification.webhooks;
  Inbox<json> received;
  host::Worker receivers{"receivers"};
};

TEST_F(Notifications, MailHasTheFamiliarLayoutAndReachesThoseWhoExist) {
  start_receivers();
  mail.recipients = {"dba@example.org", "gone@example.org", "ops@example.org"};
  mail.from = "efm@%h";
  settings.notification.text_prefix = "[PROD]";
  deliver(event_about("b is the primary"));

  const json got = received.take();
  EXPECT_EQ(got["sender"], "efm@" + host::host_name());
  EXPECT_EQ(got["recipients"], (json{"dba@example.org", "ops@example.org"}));
  EXPECT_EQ(got["subject"], "[PROD] [WARNING] EFM b is the primary (cluster orders)");
  EXPECT_THAT(got["body"].get<std::string>(),
              testing::MatchesRegex("EFM node: 192.0.2.12\nCluster name: orders\nDatabase name: shop\nVIP: 192.0.2.50\n"
                                    "Time: .*Z\n\nWhat happened:\na died.\n\nWhat was done:\nb was promoted.\n\n"
                                    "What to do:\nRepair a.\n"));
}

TEST_F(Notifications, TextInMailStaysText) {
  start_receivers();
  mail.recipients = {"dba@example.org"};
  core::Event event = event_about("x\r\nBcc: other@example.org =?UTF-8?B?eA==?= Grüße aus 東京 \xff");
  for (const std::string& text : {std::string("one\n.\nQUIT\n..two"), "東京" + std::string(1200, 'x')}) {
    event.happened = text;
    deliver(event);
    const json got = received.take();
    EXPECT_EQ(got["subject"],
              "[WARNING] EFM x\\r\\nBcc: other@example.org =?UTF-8?B?eA==?= Grüße aus 東京 \\xff (cluster orders)");
    EXPECT_THAT(got["headers"].dump(), Not(HasSubstr("Bcc")));
    EXPECT_THAT(got["body"].get<std::string>(), HasSubstr(text + "\n\nWhat was done"));
  }
  mail.recipients = {"dba@example.org\r\nDATA"};
  EXPECT_THAT(test_error(), HasSubstr("is not a mail address"));
}

TEST_F(Notifications, MailLogsInOnlyOverTlsToAServerThatItTrusts) {
  start_receivers();
  settings.database.password.key_file = folder / "cluster.key";
  config::create_key_file(folder / "cluster.key");
  mail.recipients = {"dba@example.org"};
  mail.user = "efm";
  mail.password_encrypted = config::encrypt("wrong", folder / "cluster.key");
  EXPECT_THAT(test_error(), HasSubstr("STARTTLS not supported"));
  mail.port = 587;
  mail.starttls = true;
  EXPECT_THAT(test_error(), HasSubstr("certificate"));
  mail.ca_file = folder / "crt";
  EXPECT_THAT(test_error(), HasSubstr("Login denied"));
  mail.password_encrypted = config::encrypt("mail password", folder / "cluster.key");
  EXPECT_EQ(test_error(), "");
  EXPECT_EQ(received.take()["logged_in"], true);

  mail.user = "efm@example.org";
  EXPECT_THAT(test_error(), HasSubstr("it answered: 535"));

  mail.port = 465;
  mail.host = "127.0.0.2";
  EXPECT_THAT(test_error(), HasSubstr("421 Logged in"));
  mail.host = "127.0.0.1";
  mail.user.clear();
  EXPECT_EQ(test_error(), "");
}

TEST_F(Notifications, MailGreetsWithAFullNameOrAnAddress) {
  EXPECT_EQ(greeting_name("db1.example.org", "192.0.2.12", patience()), "db1.example.org");
  EXPECT_EQ(greeting_name("db1", "node.example.org", patience()), "node.example.org");
  EXPECT_EQ(greeting_name("localhost.localdomain", "192.0.2.12", patience()), "[192.0.2.12]");
  EXPECT_EQ(greeting_name("db 1.example.org", "2001:db8::1", patience()), "[IPv6:2001:db8::1]");

  start_receivers();
  mail.recipients = {"dba@example.org"};
  deliver(event_about("first"));
  EXPECT_THAT(received.take()["greeting"].get<std::string>(),
              testing::MatchesRegex(R"(\[192\.0\.2\.12\]|[A-Za-z0-9-]+\.[A-Za-z0-9.-]+)"));
}

TEST_F(Notifications, EachRecipientGetsEachMailOnceAndInOrderAndNoneWaitsForAnother) {
  start_receivers();
  mail.recipients = {"full@example.org", "grey@example.org", "gone@example.org", "dba@example.org"};
  std::map<std::string, std::vector<std::string>> subjects;
  {
    Notifier notifier(settings);
    notifier.announce(event_about("first"));
    notifier.announce(event_about("second"));
    while (subjects["grey@example.org"].size() < 2 || subjects["dba@example.org"].size() < 2) {
      const json got = received.take();
      for (const json& recipient : got.at("recipients")) {
        subjects[recipient.get<std::string>()].push_back(got["subject"]);
      }
    }
    EXPECT_TRUE(notifier.flush(patience().remaining()));
  }
  const auto both = ElementsAre(HasSubstr("first"), HasSubstr("second"));
  EXPECT_THAT(subjects, ElementsAre(testing::Pair("dba@example.org", both), testing::Pair("grey@example.org", both)));
  const Queue waiting = Queue::decode(folder.read("state/notifications.json"));
  EXPECT_EQ(waiting.size(), 2);
  EXPECT_TRUE(waiting.has_any_for("mail to full@example.org"));
  EXPECT_FALSE(waiting.has_any_for("mail to gone@example.org"));
}

TEST_F(Notifications, ATestGivesEachRecipientsReply) {
  start_receivers();
  mail.recipients = {"gone@example.org", "dba@example.org", "full@example.org"};
  EXPECT_THAT(test_lines(), ElementsAre(testing::MatchesRegex("mail to gone@example.org: .*: 550 No such user"),
                                        "mail to dba@example.org: ", testing::EndsWith("451 4.7.1 Try again later")));
}

TEST_F(Notifications, MailWaitsForAServerThatRelaysForNobody) {
  start_receivers();
  mail.recipients = {"foreign@example.org", "gone@example.org"};
  deliver(event_about("first"));
  const Queue waiting = Queue::decode(folder.read("state/notifications.json"));
  EXPECT_TRUE(waiting.has_any_for("mail to foreign@example.org"));
  EXPECT_FALSE(waiting.has_any_for("mail to gone@example.org"));
}

TEST_F(Notifications, WebhooksGetSignedJsonOrSlacksForm) {
  start_receivers();
  webhooks = {.urls = {"https://127.0.0.1/200"}, .secret_file = folder / "secret", .ca_file = folder / "crt"};
  host::write_file_durably(folder / "secret", "hook secret\n");
  deliver(event_about("\"b\" <!channel> & \xff"));
  const json got = received.take();
  EXPECT_EQ(got["signed"], true);
  EXPECT_EQ(got["type"], "application/json");
  EXPECT_EQ(got["payload"]["version"], 1);
  EXPECT_EQ(got["payload"]["level"], "WARNING");
  EXPECT_EQ(got["payload"]["kind"], "promotion_finished");
  EXPECT_EQ(got["payload"]["summary"], "\"b\" <!channel> & \\xff");
  EXPECT_EQ(got["payload"]["advice"], "Repair a.");

  webhooks.formats = {config::WebhookFormat::slack};
  deliver(event_about("<!channel> &"));
  EXPECT_THAT(received.take()["payload"]["text"].get<std::string>(),
              testing::StartsWith("[WARNING] EFM &lt;!channel&gt; &amp; (cluster orders)\nEFM node:"));
}

TEST_F(Notifications, TeamsGetsACardInWhichTextStaysText) {
  start_receivers();
  webhooks = {.urls = {"http://127.0.0.1/throttle"}, .formats = {config::WebhookFormat::teams}};
  Notifier notifier(settings);
  notifier.announce(event_about("[b](http://example.org)"));
  const json payload = received.take()["payload"];
  EXPECT_EQ(payload.at("type"), "message");
  EXPECT_EQ(payload.at("attachments").at(0).at("contentType"), "application/vnd.microsoft.card.adaptive");
  const json& card = payload.at("attachments").at(0).at("content");
  EXPECT_EQ(card.at("type"), "AdaptiveCard");
  std::vector<std::string> texts;
  for (const json& block : card.at("body")) {
    EXPECT_EQ(block.at("inlines").at(0).at("type"), "TextRun");
    texts.push_back(block.at("inlines").at(0).at("text"));
  }
  EXPECT_EQ(texts.at(0), "[WARNING] EFM [b](http://example.org) (cluster orders)");
  EXPECT_THAT(texts, testing::IsSupersetOf({"EFM node: 192.0.2.12", "What to do", "Repair a."}));
}

TEST_F(Notifications, PagerDutyGetsAlertsAndNoMereNews) {
  start_receivers();
  webhooks = {.urls = {"http://127.0.0.1:81/", "http://127.0.0.1/200"},
              .formats = {config::WebhookFormat::json, config::WebhookFormat::pagerduty},
              .routing_key = "ROUTING"};
  Notifier notifier(settings);
  notifier.announce(event_about("news", core::Level::info));
  notifier.announce(event_about("grave", core::Level::severe));
  const json event = received.take()["payload"];
  EXPECT_EQ(event.at("routing_key"), "ROUTING");
  EXPECT_EQ(event.at("event_action"), "trigger");
  const json& alert = event.at("payload");
  EXPECT_EQ(event.at("dedup_key"), alert.at("custom_details").at("id"));
  EXPECT_EQ(alert.at("summary"), "[SEVERE] EFM grave (cluster orders)");
  EXPECT_EQ(alert.at("source"), "192.0.2.12");
  EXPECT_EQ(alert.at("severity"), "critical");
}

TEST_F(Notifications, AWebhookGetsThePauseThatItAsksFor) {
  start_receivers();
  webhooks.urls = {"http://127.0.0.1/429/2"};
  Notifier notifier(settings);
  const auto began = std::chrono::steady_clock::now();
  notifier.announce(event_about("first"));
  EXPECT_EQ(next_summary(), "first");
  EXPECT_GE(std::chrono::steady_clock::now() - began, 2s);

  const auto pause_after = [&](const std::string& header) {
    const Message message = compose(event_about("first"), settings);
    return post_webhook(webhooks, {"http://127.0.0.1/429/" + header}, {}, message, patience()).value().asked_pause;
  };
  EXPECT_EQ(pause_after("soon"), 0s);
  EXPECT_GE(pause_after("9000000000000000000"), 0s);
}

TEST(RetryPause, DoublesAndHeedsTheReceiverWithinABound) {
  EXPECT_EQ(Outbox::retry_pause(1, 0s), 1s);
  EXPECT_EQ(Outbox::retry_pause(3, 2s), 4s);
  EXPECT_EQ(Outbox::retry_pause(1000, 0s), 60s);
  EXPECT_EQ(Outbox::retry_pause(1, 90s), 90s);
  EXPECT_EQ(Outbox::retry_pause(1, 24h), 10min);
}

TEST(LogLine, LabelsItsPartsAndLeavesOutWhatSaysNothing) {
  EXPECT_EQ(log_line_of({core::Level::info, "resumed", "a has resumed", "it runs", "It is watched.", "Nothing."}),
            "a has resumed (resumed). What happened: it runs. What was done: It is watched.");
  EXPECT_EQ(log_line_of({core::Level::severe, "hook_failed", "It failed", "", "Nothing.", "Mend it."}),
            "It failed (hook_failed) [SEVERE]. What to do: Mend it.");
}

TEST_F(Notifications, ATestNamesEachChannelsResultAndNoSecret) {
  start_receivers();
  settings.notification.level = core::Level::severe;
  webhooks.urls = {"http://127.0.0.1/200/TOKEN", "http://127.0.0.1/404/TOKEN", "http://127.0.0.1/302/TOKEN",
                   "http://user:TOKEN@127.0.0.1:81/TOKEN", "file://" + folder / "TOKEN"};
  record_subjects_by_script("echo no pager >&2; exit 2");
  const std::vector<std::string> lines = test_lines();
  EXPECT_THAT(lines, ElementsAre("webhook 1: ", HasSubstr("status 404"), HasSubstr("redirects are not followed"),
                                 HasSubstr("port 81"), HasSubstr("not supported"), HasSubstr("status 2: no pager")));
  EXPECT_THAT(lines, testing::Each(Not(HasSubstr("TOKEN"))));
}

TEST_F(Notifications, TheScriptGetsSubjectAndBodyOfWhatReachesTheLevel) {
  settings.notification.level = core::Level::warning;
  settings.notification.script = {folder.script("notify", R"(printf '%s|' "$@" >>arguments)"), "own"};
  deliver(event_about("quiet", core::Level::info));
  deliver(event_about("$(true); 'b'"));
  EXPECT_THAT(folder.read("arguments"),
              testing::StartsWith("own|[WARNING] EFM $(true); 'b' (cluster orders)|EFM node: 192.0.2.12\n"));
  EXPECT_THAT(folder.read("arguments"), testing::EndsWith("Repair a.\n|"));
}

TEST_F(Notifications, AHungReceiverDelaysNoOtherAndLosesNothingAtExit) {
  start_receivers();
  webhooks.urls = {"http://127.0.0.1/hang", "http://127.0.0.1/200"};
  {
    Notifier notifier(settings);
    notifier.announce(event_about("first"));
    notifier.announce(event_about("second"));
    EXPECT_EQ(next_summary(), "first");
    EXPECT_EQ(next_summary(), "second");
  }
  EXPECT_EQ(Queue::decode(folder.read("state/notifications.json")).size(), 2);
  EXPECT_THAT(folder.read("state/notifications.json"), Not(HasSubstr("/hang")));
}

TEST_F(Notifications, WaitAcrossARestartForAReceiverThatIsDown) {
  webhooks.urls = {"http://127.0.0.1/200"};
  record_subjects_by_script();
  deliver(event_about("first"));
  deliver(event_about("second"));

  const Notifier notifier(settings);
  EXPECT_TRUE(notifier.flush(patience().remaining()));
  start_receivers();
  EXPECT_EQ(next_summary(), "first");
  EXPECT_EQ(next_summary(), "second");
  EXPECT_TRUE(eventually([this] { return !std::filesystem::exists(folder / "state/notifications.json"); }));
  EXPECT_EQ(folder.read("subjects"), "[WARNING] EFM first\n[WARNING] EFM second\n");
}

TEST_F(Notifications, AReloadThatMendsTheMailServerDeliversWhatWaited) {
  start_receivers();
  mail.recipients = {"dba@example.org"};
  mail.port = 26;
  Notifier notifier(settings);
  notifier.announce(event_about("first"));
  EXPECT_TRUE(notifier.flush(patience().remaining()));
  mail.port = 25;
  notifier.reconfigure(settings);
  EXPECT_THAT(received.take()["subject"].get<std::string>(), HasSubstr("first"));
}

TEST_F(Notifications, WhatWaitsForAWebhookFollowsItsUrlAndNotItsPlace) {
  start_receivers();
  webhooks.urls = {"http://127.0.0.1/404", "http://127.0.0.1/429/600"};
  Notifier notifier(settings);
  notifier.announce(event_about("first"));
  EXPECT_TRUE(notifier.flush(patience().remaining()));

  webhooks.urls = {"http://127.0.0.1/200/a", "http://127.0.0.1/200/b", "http://127.0.0.1/429/600"};
  notifier.reconfigure(settings);
  EXPECT_EQ(received.take()["path"], "/200/429/600");
  notifier.announce(event_about("second"));
  for (std::size_t count = 0; count < webhooks.urls.size(); ++count) {
    EXPECT_EQ(next_summary(), "second");
  }
}

TEST_F(Notifications, TheQueueOfAnEarlierReleaseIsDeliveredWhole) {
  start_receivers();
  Queue earlier;
  earlier.add(compose(event_about("first"), settings), {"mail", "script", "webhook 2"});
  host::make_directories(folder / "state");
  host::write_file_durably(folder / "state/notifications.json", earlier.encode());
  mail.recipients = {"dba@example.org", "ops@example.org"};
  webhooks.urls = {"http://127.0.0.1/200/a", "http://127.0.0.1/200/b"};
  record_subjects_by_script();

  EXPECT_TRUE(Notifier(settings).flush(patience().remaining()));
  json got = received.take();
  got.update(received.take());
  EXPECT_EQ(got["recipients"], (json{"dba@example.org", "ops@example.org"}));
  EXPECT_EQ(got["path"], "/200/b");
  EXPECT_EQ(folder.read("subjects"), "[WARNING] EFM first\n");
}

TEST_F(Notifications, AMessageThatIsRejectedDoesNotBlockTheNext) {
  start_receivers();
  mail.recipients = {"dba@example.org"};
  record_subjects_by_script("case $1 in *spam*) exit 1; esac");
  Notifier notifier(settings);
  notifier.announce(event_about("spam"));
  notifier.announce(event_about("ham"));
  EXPECT_EQ(received.take()["subject"], "[WARNING] EFM ham (cluster orders)");
  EXPECT_TRUE(eventually([this] { return folder.read("subjects").ends_with("ham\n"); }));
  EXPECT_EQ(folder.read("subjects"), "[WARNING] EFM spam\n[WARNING] EFM spam\n[WARNING] EFM spam\n[WARNING] EFM ham\n");
}

TEST_F(Notifications, GoOutWhenTheDiskIsFull) {
  const Folder full;
  full.become_full_disk();
  settings.directories.state = full.path();
  record_subjects_by_script();
  deliver(event_about("disk full"));
  EXPECT_EQ(folder.read("subjects"), "[WARNING] EFM disk full\n");
}

TEST_F(Notifications, ADamagedQueueIsKeptAndReported) {
  record_subjects_by_script();
  host::make_directories(folder / "state");
  host::write_file_durably(folder / "state/notifications.json", "{\"vers");
  EXPECT_TRUE(Notifier(settings).flush(patience().remaining()));
  EXPECT_THAT(folder.read("subjects"), HasSubstr("could not be read"));
  EXPECT_EQ(folder.read("state/notifications.json.damaged"), "{\"vers");
}

TEST_F(Notifications, AFullQueueSaysSoAndDropsTheLeastImportant) {
  webhooks.urls = {"http://127.0.0.1/200"};
  Notifier notifier(settings);
  notifier.announce(event_about("grave", core::Level::severe));
  for (std::size_t count = 0; count < Queue::max_messages; ++count) {
    notifier.announce(event_about("chatter", core::Level::info));
  }
  EXPECT_TRUE(notifier.flush(patience().remaining()));
  const std::string stored = folder.read("state/notifications.json");
  EXPECT_EQ(Queue::decode(stored).size(), Queue::max_messages);
  EXPECT_THAT(stored, AllOf(HasSubstr("grave"), HasSubstr("notification_queue_full")));
}

TEST(Queue, RefusesAFileThatIsCutAtAnyByte) {
  Queue queue;
  queue.add(compose(event_about("first"), {}), {"mail"});
  const std::string text = queue.encode();
  for (std::size_t size = 0; size < text.size(); ++size) {
    EXPECT_THAT(failure_of([&] { Queue::decode(text.substr(0, size)); }), HasSubstr("parse error")) << size;
  }
}

TEST(Queue, RefusesAFileThatWasChangedOrIsOfAnotherVersion) {
  Queue queue;
  queue.add(compose(event_about("first"), {}), {"mail"});
  const auto decode_with = [&](std::string_view old_text, std::string_view new_text) {
    std::string text = queue.encode();
    text.replace(text.find(old_text), old_text.size(), new_text);
    return failure_of([&] { Queue::decode(text); });
  };
  EXPECT_EQ(Queue::decode(queue.encode()).encode(), queue.encode());
  EXPECT_THAT(decode_with("first", "fjrst"), HasSubstr("checksum"));
  EXPECT_THAT(decode_with("\"version\":1", "\"version\":2"), HasSubstr("its version is 2"));
  EXPECT_THAT(decode_with("\"first\"", std::string(100000, '[')), HasSubstr("nested"));
}

}  // namespace
}  // namespace efm::notify
