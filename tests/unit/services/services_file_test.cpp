#include <fmt/core.h>

#include "config/syntax/text.h"
#include "host/files/files.h"
#include "unit/services/fixtures.h"

namespace efm::test {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::HasSubstr;
using testing::IsSupersetOf;
using testing::Pair;
using testing::StartsWith;

constexpr const char* example = "conf/cluster.conf";

std::string names_in_start_order(const core::Group& group) {
  std::vector<std::string> names;
  for (const core::Resource& resource : group.resources) {
    names.push_back(resource.name);
  }
  return config::join(names, " ");
}

std::string names_in_stop_order(const core::Group& group) {
  std::vector<std::string> names;
  for (const std::size_t index : group.stop_order) {
    names.push_back(group.resources.at(index).name);
  }
  return config::join(names, " ");
}

std::string repeated(int count, const std::function<std::string(int)>& piece) {
  std::string text;
  for (int number = 0; number < count; ++number) {
    text += piece(number);
  }
  return text;
}

TEST(ServicesFile, TheExampleLoadsWithoutAWarning) {
  const std::string text = host::read_file(example);
  EXPECT_EQ(warnings_of(text), "");
  const core::Services services = services_of(text);
  EXPECT_EQ(services.nodes.at(2), (core::ClusterNode{"gamma", 3}));
  const core::Group& web = group_named(services, "web");
  EXPECT_EQ(web.takeover, core::Takeover::lease);
  EXPECT_EQ(stop_time(web), 7s);
  EXPECT_EQ(web.restart_expiry, 10min);
  EXPECT_EQ(group_named(services, "archive").takeover, core::Takeover::fenced);
}

TEST(ServicesFile, LoadsAlikeWithABomCrlfOrUtf16) {
  const std::string text = host::read_file(example);
  std::string crlf;
  std::string utf16 = "\xFF\xFE";
  for (const char letter : text) {
    crlf += letter == '\n' ? "\r\n" : std::string{letter};
    utf16 += {letter, '\0'};
  }
  const ScriptFolder folder;
  for (const std::string& bytes : {"\xEF\xBB\xBF" + text, crlf, utf16}) {
    config::Diagnostics diagnostics;
    EXPECT_TRUE(config::load_services(folder.write("file", bytes), diagnostics) == services_of(text));
  }
}

TEST(ServicesFile, TakesAnySpellingOfABoolean) {
  for (const auto& [yes, no] : {std::pair{"1", "0"}, {"yes", "No"}, {"ON", "off"}, {" True ", "FALSE"}}) {
    const auto services =
        services_of(fmt::format("<rm><service name='s' exclusive='{}' autostart='{}'/></rm>", yes, no));
    EXPECT_TRUE(services.groups.at(0)->exclusive);
    EXPECT_FALSE(services.groups.at(0)->autostart);
  }
}

TEST(ServicesFile, TypeOrdersTheTopLevelAndAParentEnclosesItsChildren) {
  const auto services = services_of(R"(<rm><service name="s">
      <Dummy name="other1"/><script name="script" file="/s"/><smb name="smb"/><Dummy name="other2"/>
      <ip address="192.0.2.1"><script name="child1" file="/c"/><fs ref="child2"/></ip>
      <fs name="fs" device="/dev/a" mountpoint="/a"/><lvm name="lvm" vg_name="v"/>
    </service><resources><fs name="child2" device="/dev/b" mountpoint="/b"/></resources></rm>)");
  EXPECT_EQ(names_in_start_order(*services.groups.at(0)), "lvm fs 192.0.2.1 child1 child2 smb script other1 other2");
  EXPECT_EQ(names_in_stop_order(*services.groups.at(0)), "other2 other1 script child2 child1 192.0.2.1 smb fs lvm");
}

TEST(ServicesFile, MapsCommonTypesOntoStockAgents) {
  const auto services = services_of(R"(<rm><service name="s">
      <fs name="f" device="/dev/a" mountpoint="/a" fsid="7"><nfsexport name="e"><nfsclient name="c" target="*"/>
      </nfsexport></fs><netfs name="n" host="filer" export="/x" mountpoint="/x"/><ip address="192.0.2.1/24"/>
    </service><vm name="guest" path="/vm:/other"/></rm>)");
  const auto& resources = services.groups.at(0)->resources;
  ASSERT_EQ(resources.size(), 4U);
  EXPECT_EQ(resources[1].agent, "heartbeat/exportfs");
  EXPECT_THAT(resources[1].parameters, IsSupersetOf({Pair("directory", "/a"), Pair("fsid", "7")}));
  EXPECT_THAT(resources[2].parameters, IsSupersetOf({Pair("device", "filer:/x"), Pair("fstype", "nfs")}));
  EXPECT_THAT(resources[3].parameters, IsSupersetOf({Pair("ip", "192.0.2.1"), Pair("cidr_netmask", "24")}));
  EXPECT_EQ(services.groups.at(1)->resources.at(0).parameters.at("config"), "/vm/guest.xml");
}

core::Resource resource_of(const std::string& element) {
  return services_of("<rm><service name='s'>" + element + "</service></rm>").groups.at(0)->resources.back();
}

TEST(ServicesFile, AFileSystemHasRgmanagersDefaults) {
  const core::Resource plain = resource_of("<fs name='f' device='LABEL=data' mountpoint='/a'/>");
  EXPECT_FALSE(plain.parameters.contains("fstype"));
  EXPECT_EQ(plain.parameters.at("device"), "-L data");
  EXPECT_EQ(plain.deep_checks, (std::vector<core::Check>{{10, 30s, 40s}, {20, 1min, 40s}}));
  EXPECT_EQ(resource_of("<fs name='f' device='/d' mountpoint='/a' options='noatime,ro'/>").deep_checks.size(), 1U);
  EXPECT_EQ(resource_of("<fs name='f' device='/d' mountpoint='/a' quick_status='1'/>").deep_checks.size(), 0U);

  const core::Resource clustered = resource_of("<clusterfs name='f' device='/d' mountpoint='/a'/>");
  EXPECT_TRUE(clustered.stays && clustered.shared);
  EXPECT_EQ(clustered.parameters.at("run_fsck"), "no");

  const std::string netfs = "<netfs name='n' host='h' export='x' mountpoint='/x' ";
  EXPECT_EQ(resource_of(netfs + "/>").parameters.at("options"), "sync,soft,noac");
  EXPECT_EQ(resource_of(netfs + "fstype='cifs'/>").parameters.at("options"), "guest");
  EXPECT_EQ(resource_of(netfs + "options='hard'/>").parameters.at("options"), "hard");
  EXPECT_TRUE(resource_of(netfs + "no_unmount='yes'/>").stays);
}

TEST(ServicesFile, AnExportTakesItsFsidFromItsOptionsOrItsParentOrItsPath) {
  const auto fsid = [](const char* of_parent, const char* options) {
    return resource_of(fmt::format("<fs name='f' device='/d' mountpoint='/a' {}><nfsclient name='c' target='*' "
                                   "options='{}'/></fs>",
                                   of_parent, options))
        .parameters.at("fsid");
  };
  EXPECT_EQ(fsid("fsid='7'", "rw,fsid=0"), "0");
  EXPECT_EQ(fsid("fsid='7'", "rw"), "7");
  EXPECT_EQ(fsid("", "rw"), "884489647");
}

TEST(ServicesFile, AnNfsServerExportsBeforeItHasItsAddress) {
  const auto services = services_of(R"(<rm><service name="s"><fs name="f" device="/d" mountpoint="/a" fsid="1">
      <nfsserver name="n"><ip address="192.0.2.1"/><nfsclient name="c" target="*"/></nfsserver></fs></service></rm>)");
  EXPECT_EQ(names_in_start_order(*services.groups.at(0)), "f n c@/a 192.0.2.1");
  EXPECT_EQ(names_in_stop_order(*services.groups.at(0)), "192.0.2.1 c@/a n f");
  EXPECT_EQ(services.groups.at(0)->resources.back().parent, 1U);
}

TEST(ServicesFile, EachDepthOfStatusIsACheckAndAStarChangesThemAll) {
  const core::Resource resource = resource_of(R"(<Dummy name="d"><action name="status" depth="20" interval="10m"/>
      <action name="status" depth="0" interval="1"/><action name="monitor" depth="*" timeout="3"/></Dummy>)");
  EXPECT_EQ(check_of(resource, 0), (core::Check{0, 1s, 3s}));
  EXPECT_EQ(resource.deep_checks, (std::vector<core::Check>{{20, 10min, 3s}}));
}

TEST(ServicesFile, WarnsWhereItMeansSomethingElseThanUnderRgmanager) {
  const auto warnings = [](const std::string& content, const std::string& attributes = "__enforce_timeouts='1'") {
    return warnings_of(fmt::format("<rm><service name='s' {}>{}</service></rm>", attributes, content));
  };
  EXPECT_THAT(warnings("<script name='x' file='/x'/>", ""), HasSubstr("script:x (start 20s, stop 20s)"));
  EXPECT_EQ(warnings("<script name='x' file='/x' __enforce_timeouts='1'/>", ""), "");
  EXPECT_EQ(warnings("<lvm name='l' vg_name='g' vg_access_mode='tagging'/>"), "");
  const std::vector<std::pair<std::string, std::string>> cases{
      {"<script name='x' file='/x'><action name='stop' timeout='0'/></script>", "does not lift the limit"},
      {"<script name='x' file='/x' __independent_subtree='1'/>", "is not used"},
      {"<lvm name='l' vg_name='g'/>", "vg_access_mode=\"tagging\""},
      {"<nfsexport name='e'/>", "does not start or watch the NFS server"},
      {"<nfsclient name='c' target='*' path='/a'/>", "Clients must mount it afresh"},
      {"<samba name='s'/>", "the host's smbd.service"},
      {"<mysql name='m'/>", "datadir"},
  };
  for (const auto& [content, difference] : cases) {
    EXPECT_THAT(warnings(content), HasSubstr(difference));
  }
}

TEST(ServicesFile, KnowsWhichParametersAnAgentOfEitherOcfVersionCanReload) {
  const auto reloadable = [](const char* version, const char* mark, const char* action) {
    const auto metadata = config::parse_agent_metadata(fmt::format(R"(<resource-agent><version>{}</version><parameters>
      <parameter name="id" unique="1"/><parameter name="plain"/><parameter name="marked" {}/></parameters>
      <actions><action name="{}"/></actions></resource-agent>)",
                                                                   version, mark, action))
                              .value_or(config::AgentMetadata{});
    return metadata.reload_action + ":" + config::join({metadata.reloadable.begin(), metadata.reloadable.end()}, ",");
  };
  EXPECT_EQ(reloadable("1.0", "", "reload"), "reload:marked,plain");
  EXPECT_EQ(reloadable("1.1", "reloadable='1'", "reload-agent"), "reload-agent:marked");
  EXPECT_EQ(reloadable("1.1", "", "reload"), "reload:");
  EXPECT_EQ(reloadable("1.0", "", "start"), ":");
}

TEST(ServicesFile, SeveralServicesMayShareAScript) {
  const auto services = services_of(R"(<rm><resources><script name="x" file="/x"/></resources>
    <service name="a b"><script ref="x"/></service><service name="c"><script ref="x"/></service></rm>)");
  EXPECT_TRUE(services.groups.at(0)->resources.at(0).shared);
  EXPECT_EQ(services.groups.at(0)->resources.at(0).parameters.at("service_name"), "a b");
}

TEST(ServicesFile, RefusesBadInputWithLineAndCause) {
  const std::string domain =
      "<failoverdomains><failoverdomain name='d' ordered='1'>\n{}</failoverdomain></failoverdomains>";
  const auto in_a_domain = [&](const char* node) { return fmt::format(fmt::runtime(domain), node); };
  const std::vector<std::pair<std::string, std::string>> cases{
      {"<service name='s'>\n<ip ref='192.0.2.1'/></service>", "unknown reference"},
      {"\n<service name='s' depend='service:x'/>", "unknown reference"},
      {"<service name='a' depend='b'/>\n<service name='b' depend='a'/>", "dependency cycle: a -> b -> a"},
      {"<service name='s'/>\n<vm name='s'/>", "duplicate group \"s\": line 1"},
      {"<resources><ip address='192.0.2.1'/>\n<ip address='192.0.2.1/24'/></resources>", "duplicate ip"},
      {"<service name='a'><Dummy name='x'/></service>\n<service name='b'><Dummy ref='x'/></service>", "already used"},
      {"<failoverdomains><failoverdomain name='d'/>\n<failoverdomain name='d'/></failoverdomains>", "duplicate"},
      {in_a_domain("<failoverdomainnode name='a' priority='0'/>"), "range 1 to 100"},
      {in_a_domain("<failoverdomainnode name='a' priority='101'/>"), "range 1 to 100"},
      {"\n<service name='s' autostart='maybe'/>", "autostart=\"maybe\" is not valid"},
      {"\n<service name='s' recovery='reboot'/>", "one of restart, relocate"},
      {"\n<service name='s' restart_expire_time='1.5'/>", "must be a time"},
      {"\n<service name='s' name='t'/>", "given twice"},
      {"\n<service name='a&#10;b'/>", "control characters"},
      {"<service name='s'>\n<ip address='192.0.2.1000/24'/></service>", "not an IPv4 or IPv6 address"},
      {"<service name='s'>\n<ip address='192.0.2.1/240'/></service>", "from 1 to 32"},
      {"<service name='s'>\n<fs name='f' device='/d' mountpoint='data'/></service>", "absolute path"},
      {"\n<service/>", "needs the attribute name"},
      {"<service name='s'>\n<script name='x' file='x'/></service>", "absolute path"},
      {"<service name='s'>\n</vm>", "not well-formed"},
      {"\n<service name='s' incarnations_max_global='257'/>", "range 1 to 256"},
  };
  for (const auto& [body, cause] : cases) {
    EXPECT_THAT(errors_of("<rm>" + body + "</rm>"), AllOf(StartsWith("2: "), HasSubstr(cause))) << body;
  }
  EXPECT_THAT(errors_of(""), HasSubstr("not well-formed"));
  EXPECT_THAT(errors_of("<cib/>"), HasSubstr("begins with <cluster> or <rm>"));
}

TEST(ServicesFile, StatesItsLimits) {
  const std::string nested = repeated(5000, [](int number) { return fmt::format("<Dummy name='r{}'>", number); }) +
                             repeated(5000, [](int) { return "</Dummy>"; });
  EXPECT_THAT(errors_of("<rm><service name='s'>" + nested + "</service></rm>"), HasSubstr("at most 16 deep"));
  const auto groups = repeated(2001, [](int number) { return fmt::format("<service name='s{}'/>", number); });
  EXPECT_THAT(errors_of("<rm>" + groups + "</rm>"), HasSubstr("at most 2000 groups"));
}

TEST(ServicesFile, WarnsOfWhatItDoesNotUseAndOfAnUndefinedDomain) {
  const std::string file = R"(<cluster name="c"><totem token="1"/>
    <rm><service name="S" domain="nowhere"
    /><service name="t" autostrat="0"/></rm></cluster>)";
  EXPECT_THAT(warnings_of(file),
              AllOf(HasSubstr("1: the section <totem> is not used"),
                    HasSubstr("2: the domain \"nowhere\" is not defined"), HasSubstr("Did you mean autostart?")));
  EXPECT_EQ(PaperCluster{file}.online("G").where(), "G");
}

TEST(ServicesFile, TakesIncarnationDefaultsFromMetadataUnlessItStatesItsOwn) {
  const auto describe = [](const std::string& agent) {
    return config::parse_agent_metadata(agent == "heartbeat/plain" ? "<resource-agent/>" : R"(<resource-agent>
      <parameters><parameter name="incarnations_max_global"><content type="integer" default="4"/></parameter>
      <parameter name="_incarnations_max_node"><content type="integer" default="2"/></parameter>
      <parameter name="incarnations_error_recovery_policy"><content default="manual"/></parameter></parameters>
      <actions><action name="notify"/><action name="stop" timeout="1m"/></actions></resource-agent>)");
  };
  const auto services = services_of(R"(<rm><service name="advised"><able name="a"/></service>
      <service name="stated" incarnations_max_global="3"><able name="b"/></service>
      <service name="regular"><plain name="c"/></service>
      <service name="expert" incarnations_max_global="2"><plain name="d"/></service></rm>)",
                                    describe);
  const auto summary = [&](const char* name) {
    const core::Group& group = group_named(services, name);
    return std::tuple{group.incarnations, group.incarnations_per_node, group.excess_policy, wants_notices(group)};
  };
  EXPECT_EQ(summary("advised"), std::tuple(4U, 2U, core::ExcessPolicy::manual, true));
  EXPECT_EQ(summary("stated"), std::tuple(3U, 2U, core::ExcessPolicy::manual, true));
  EXPECT_EQ(summary("regular"), std::tuple(1U, 1U, core::ExcessPolicy::complete, false));
  EXPECT_EQ(summary("expert"), std::tuple(2U, 1U, core::ExcessPolicy::automatic, false));
  EXPECT_EQ(stop_time(group_named(services, "advised")), 1min);
}

}  // namespace
}  // namespace efm::test
