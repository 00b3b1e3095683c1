#include <sstream>

#include "config/properties/loader.h"
#include "core/base/text.h"
#include "efmctl/setup/former_server.h"
#include "efmctl/setup/hba_block.h"
#include "efmctl/setup/inheritance.h"
#include "efmctl/setup/local_server.h"
#include "efmctl/setup/network.h"
#include "efmctl/setup/passwords.h"
#include "fixtures.h"
#include "host/files/files.h"
#include "host/loop/clock.h"
#include "mesh/tls.h"

namespace efm::ctl::setup {
namespace {

using ::testing::Pair;
using ::testing::ThrowsMessage;
using ShortWay = WithEfmctl;

Invitation sample_invitation() {
  return {.cluster = "sales",
          .node = {"127.0.0.12", 7800},
          .is_witness = true,
          .expires = WallTime{std::chrono::seconds{1'700'000'000}},
          .peers = {{"127.0.0.11", 7800}},
          .folder = "/srv/one",
          .owner = host::current_account().name,
          .properties = {{"bind.address", "127.0.0.12:7800"}, {"is.witness", "true"}, {"state.dir", "/srv/one/state"}},
          .server_files = {{"conf.d/a.conf", std::string{"caf\xe9\0\r\n", 7}}}};
}

std::string with_line_ends(const std::string& text, const std::string& line_end) {
  std::string changed;
  for (const std::string_view line : split_at('\n', text)) {
    changed.append(line).append(line_end);
  }
  return changed;
}

auto is_refused_with(const std::string& words) {
  return ThrowsMessage<std::runtime_error>(HasSubstr(words));
}

TEST_F(ShortWay, AnInvitationSurvivesBeingCopied) {
  const std::string text = format_invitation(sample_invitation());
  std::string utf16 = "\xff\xfe";
  for (const char c : text) {
    utf16 += {c, '\0'};
  }
  for (const std::string& copy :
       {text, utf16, "\xef\xbb\xbf" + with_line_ends(text, "\r\n"), with_line_ends(text, " "),
        with_line_ends(text, "\n> "), with_line_ends(text, "\xc2\xa0\n\n    "), "Here it is:\n" + text + "Regards\n",
        R"({"invitation": ")" + with_line_ends(text, "\\n") + "\"}", "\x1b[0m" + text}) {
    EXPECT_TRUE(parse_invitation(copy) == sample_invitation()) << copy;
  }
}

TEST_F(ShortWay, ADamagedInvitationIsRefusedWithTheCause) {
  const std::string text = format_invitation(sample_invitation());
  std::string changed = text;
  char& digit = changed[changed.find("-----END") - 20];
  digit = digit == 'A' ? 'B' : 'A';
  const std::map<std::string, std::string> causes{{"\n", "is empty"},
                                                  {"bind.address=db1:7800\n", "is no invitation"},
                                                  {text.substr(0, text.size() - 40), "ends before"},
                                                  {changed, "missing or changed"},
                                                  {text + text, "several invitations"},
                                                  {std::string(max_invitation_bytes, '\n') + text, "too large"}};
  for (const auto& cause : causes) {
    EXPECT_THAT([&] { parse_invitation(cause.first); }, is_refused_with(cause.second));
  }
}

TEST_F(ShortWay, AnInvitationNamesNoFileOutsideItsFoldersAndFoundsNoCluster) {
  std::vector<Invitation> faulty(5, sample_invitation());
  faulty[0].cluster = "../sales";
  faulty[1].files["../key"] = "";
  faulty[2].server_files["conf.d/../../a.conf"] = "";
  faulty[3].server_files["/a.conf"] = "";
  faulty[4].peers = {faulty[4].node};
  for (const Invitation& invitation : faulty) {
    EXPECT_THAT([&] { parse_invitation(format_invitation(invitation)); }, is_refused_with("is damaged"));
  }
}

TEST_F(ShortWay, JoinTakesNoInvitationThatHasExpiredOrIsAnotherHosts) {
  Invitation invitation = sample_invitation();
  const std::vector<std::string> join{"join", "-", "-json", "-dir", folder.path()};
  const Outcome late = run(join, format_invitation(invitation));
  EXPECT_EQ(late.exit, Exit::failure);
  EXPECT_THAT(late.out, AllOf(HasSubstr("expired at 2023-11-14"), HasSubstr(R"("changed": false)")));

  invitation.expires = host::wall_now() + std::chrono::hours{1};
  invitation.node.host = "2001:db8::12";
  invitation.properties["bind.address"] = "[2001:db8::12]:7800";
  EXPECT_THAT(run(join, format_invitation(invitation)).err, HasSubstr("is for 2001:db8::12, and this host does not"));
  EXPECT_TRUE(std::filesystem::is_empty(folder.path()));
}

TEST_F(ShortWay, CredentialsComeFromTheClustersCaAndLeaveItsKeyBehind) {
  const Path tls = folder.path() / "tls";
  run({"make-certs", tls, "db2"});
  run({"make-certs", folder.path() / "other", "db2"});
  write("bundle.pem", read("tls/ca.key") + read("tls/ca.crt"));
  const Path bundle = folder.path() / "bundle.pem";

  const TextByName made = credentials_for("db3", tls, bundle);
  EXPECT_EQ(made.at("tls.ca.file"), read("tls/ca.crt"));
  write("db3.crt", made.at("tls.cert.file"));
  write("db3.key", made.at("tls.key.file"));
  EXPECT_NO_THROW(mesh::load_tls({bundle, folder.path() / "db3.crt", folder.path() / "db3.key"}, "db3"));
  EXPECT_THAT([&] { credentials_for("db3", folder.path() / "other", bundle); }, is_refused_with("none of those"));

  std::filesystem::remove(tls / "ca.key");
  EXPECT_EQ(credentials_for("db2", tls, bundle).at("tls.key.file"), read("tls/db2.key"));
  EXPECT_THAT([&] { credentials_for("db3", tls, bundle); }, is_refused_with("-certs"));
}

TEST_F(ShortWay, TheBlockInPgHbaConfStandsFirstAndOnlyGrows) {
  const config::Settings settings{.cluster = "sales", .database = {.user = "efm", .name = "postgres"}};
  const std::string own = "host all all all reject";
  std::string hba = with_networks(own, settings, {parse_network("192.0.2.11/23")});
  EXPECT_THAT(hba, ::testing::EndsWith("\n" + own));
  hba.replace(hba.find("host   "), 4, "hostssl");
  EXPECT_EQ(with_networks(hba, settings, {"192.0.2.0/23"}), hba);
  EXPECT_THAT(networks_in_block(hba, "stock"), IsEmpty());

  const std::vector<std::string> networks = networks_in_block(hba, "sales");
  EXPECT_THAT(addresses_outside(networks, "192.0.3.1"), IsEmpty());
  hba = with_networks(hba, settings, addresses_outside(networks, "2001:db8::1"));
  EXPECT_THAT(networks_in_block(hba, "sales"), ElementsAre("192.0.2.0/23", "2001:db8::1/128"));
  EXPECT_THROW(parse_network("192.0.2.0/33"), std::invalid_argument);
}

TEST_F(ShortWay, OnlyTheClustersPasswordsTravel) {
  const std::string lines = lines_for_new_node(
      "#*:*:*:efm:old\ndb1:5432:*:efm:a\\:b\r\n*:*:*:app:no\ndb1:*:replication:copier:c\nfar:*:replication:x:no\n",
      {"efm"}, {"db1"}, 5432);
  EXPECT_EQ(lines, "*:5432:*:efm:a\\:b\n*:*:replication:copier:c\n");
  EXPECT_EQ(with_password_lines("# Mine\n*:5432:*:efm:stale\n*:*:*:app:x", lines), "# Mine\n*:*:*:app:x\n" + lines);
}

TEST_F(ShortWay, ANewNodeInheritsWhatIsCommonAndGetsItsOwnPaths) {
  write("sales.nodes", "");
  write("sales.properties",
        "bind.address=db1:7800\nsite=east\nnode.name=one\nhttp.address=db1:8008\nlock.dir=/srv/one-more\n"
        "log.dir=/srv/one\ndb.recovery.dir=/srv/one/data\ndb.config.dir=/srv/one/etc\nnode.timeout=2\n");
  Invitation invitation = sample_invitation();
  invitation.is_witness = false;
  invitation.properties = inherited_properties(read_properties(cluster), config::load(cluster).settings, invitation);
  config::PropertyValues values = properties_at(config::locate_files("/srv/two/sales.properties"), invitation);
  std::erase_if(values, [](const auto& value) { return value.second.starts_with("/srv/two/sales.tls/"); });
  EXPECT_THAT(values,
              ElementsAre(Pair("bind.address", "127.0.0.12:7800"), Pair("db.config.dir", "/srv/two/etc"),
                          Pair("db.data.dir", "/srv/two/data"), Pair("http.address", "127.0.0.12:8008"),
                          Pair("lock.dir", "/srv/one-more"), Pair("log.dir", "/srv/two"), Pair("node.timeout", "2")));

  invitation.server_files = {{"postgresql.conf", "data_directory = '/srv/one/data'\nhba_file = '/srv/one/etc/hba'\n"}};
  EXPECT_EQ(server_files_for({.data_dir = "/srv/two/data", .config_dir = "/srv/two/etc"}, invitation).begin()->second,
            "data_directory = '/srv/two/data'\nhba_file = '/srv/two/etc/hba'\n");
  EXPECT_THAT([&] { apply_assignments({"user.mail=a@b"}, values); },
              ThrowsMessage<std::invalid_argument>(HasSubstr("Did you mean user.email?")));
}

TEST_F(ShortWay, ACloneListensOnItsOwnAddress) {
  const config::Settings settings{
      .node = {.bind = {"db2", 7800}}, .database = {.port = 5432}, .peers = {{"db1", 7800}}};
  for (const char* fit : {"*", "localhost, db2", "an.alias"}) {
    EXPECT_THAT(listening_changes({{"listen_addresses", fit}}, settings), IsEmpty());
  }
  EXPECT_THAT(listening_changes({{"listen_addresses", "localhost, DB1"}, {"port", "5433"}}, settings),
              ElementsAre(Pair("listen_addresses", "localhost,db2"), Pair("port", "5432")));
}

TEST_F(ShortWay, DataThatCannotBeJudgedIsKeptAndNeedsConsent) {
  std::filesystem::create_directories(folder.path() / "data/base/5");
  write("data/base/5/16384", "precious");
  const Node node{
      .settings = {.node = {.bind = {"127.0.0.12", 7800}}, .database = {.port = 1, .data_dir = folder.path() / "data"}},
      .owner = host::current_account()};
  std::stringstream talk;
  const Console console{talk, talk, talk};
  Procedure procedure{{}, console};
  Invitation invitation{.system_id = 7};

  EXPECT_THAT(plan_room(node, invitation, "", procedure).used_data, ElementsAre(folder.path() / "data"));
  procedure.carry_out();
  EXPECT_EQ(read("data.before-join/base/5/16384"), "precious");

  invitation.data_identity = LocalServer{node}.identity();
  EXPECT_THAT([&] { plan_room(node, invitation, "", procedure); }, is_refused_with("inviting node's own"));
}

}  // namespace
}  // namespace efm::ctl::setup
