#include "efmctl/setup/network.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/net/netlink.h"
#include "host/net/resolver.h"

namespace efm::ctl::setup {
namespace {

std::vector<host::IpAddress> look_up(const NodeName& node) {
  return host::resolve(node, host::Deadline{std::chrono::seconds{10}});
}

unsigned bits_of(const host::IpAddress& address) {
  return static_cast<unsigned>(address.bytes().size() * 8);
}

host::Subnet subnet_at(const host::InterfaceAddress& own) {
  return {own.address, static_cast<unsigned>(own.prefix_length)};
}

std::string network_text(const host::Subnet& subnet) {
  std::array<std::uint8_t, sizeof(in6_addr)> bytes{};
  for (unsigned bit = 0; bit < subnet.prefix_length; ++bit) {
    bytes.at(bit / 8) |= subnet.address.bytes()[bit / 8] & (0x80U >> (bit % 8));
  }
  std::array<char, INET6_ADDRSTRLEN> text{};
  inet_ntop(subnet.address.family(), bytes.data(), text.data(), text.size());
  return fmt::format("{}/{}", text.data(), subnet.prefix_length);
}

std::optional<host::Subnet> read_subnet(const std::string& text) {
  const std::size_t slash = text.find('/');
  const auto address = host::IpAddress::parse(text.substr(0, slash));
  if (!address) {
    return std::nullopt;
  }
  const auto bits = slash == std::string::npos ? bits_of(*address) : to_number<unsigned>(text.substr(slash + 1));
  return bits && *bits <= bits_of(*address) ? std::optional{host::Subnet{*address, *bits}} : std::nullopt;
}

// The interface that has an address of `node`, or else one in whose network that lies.
std::optional<host::InterfaceAddress> nearest_interface(const NodeName& node) {
  std::optional<host::InterfaceAddress> near;
  for (const host::IpAddress& address : look_up(node)) {
    for (const host::InterfaceAddress& own : host::list_addresses(address.family())) {
      if (own.address == address) {
        return own;
      }
      if (!near && subnet_at(own).contains(address)) {
        near = own;
      }
    }
  }
  return near;
}

host::InterfaceAddress interface_of(const NodeName& node) {
  if (const auto own = nearest_interface(node)) {
    return *own;
  }
  throw std::runtime_error(fmt::format("{} is no address of this host.", node));
}

}  // namespace

config::Endpoint with_default_port(const std::string& text, std::uint16_t port) {
  const bool has_port = contains(text, ":") && !config::is_ipv6_address(config::canonical_node_name(text));
  return has_port ? config::parse_endpoint(text) : config::Endpoint{config::parse_node_name(text), port};
}

bool is_this_host(const NodeName& node) {
  const auto own = nearest_interface(node);
  return own && (config::is_loopback(own->address.to_string()) || std::ranges::count(look_up(node), own->address) > 0);
}

NodeName guess_own_address(const std::string& virtual_ip) {
  const auto vip = host::IpAddress::parse(virtual_ip);
  NodeSet all;
  NodeSet near;
  for (const host::InterfaceAddress& own : host::list_addresses(AF_INET)) {
    const std::string address = own.address.to_string();
    const host::Link link = host::find_link(own.interface_index);
    if (!link.is_up || link.name == "lo" || address == virtual_ip) {
      continue;
    }
    all.insert(address);
    if (vip && subnet_at(own).contains(*vip)) {
      near.insert(address);
    }
  }
  if (const NodeSet& best = near.empty() ? all : near; best.size() == 1) {
    return *best.begin();
  }
  throw std::runtime_error(
      fmt::format("cannot tell by which address the other nodes reach this one (it has: {}). Name it with -address.",
                  all.empty() ? "none" : efm::to_string(all)));
}

std::string network_of(const NodeName& node) {
  return network_text(subnet_at(interface_of(node)));
}

std::string parse_network(const std::string& text) {
  if (const auto subnet = read_subnet(text)) {
    return network_text(*subnet);
  }
  throw std::invalid_argument(fmt::format("{} is no network. Write it as 192.0.2.0/24.", config::in_quotes(text)));
}

std::vector<std::string> addresses_outside(const std::vector<std::string>& networks, const NodeName& node) {
  std::vector<std::string> outside;
  for (const host::IpAddress& address : look_up(node)) {
    const auto covers = [&](const std::string& network) {
      const auto subnet = read_subnet(network);
      return network == "all" || (subnet && subnet->contains(address));
    };
    if (std::ranges::none_of(networks, covers)) {
      outside.push_back(network_text({address, bits_of(address)}));
    }
  }
  return outside;
}

void complete_virtual_ip(config::PropertyValues& values, const NodeName& node) {
  if (!values.contains("virtual.ip") ||
      (values.contains("virtual.ip.interface") && values.contains("virtual.ip.prefix"))) {
    return;
  }
  const auto near = nearest_interface(config::parse_node_name(values.at("virtual.ip")));
  const host::InterfaceAddress own = near ? *near : interface_of(node);
  values.emplace("virtual.ip.interface", host::find_link(own.interface_index).name);
  values.emplace("virtual.ip.prefix", std::to_string(own.prefix_length));
}

bool listens_everywhere(const std::string& listen_addresses) {
  return std::ranges::any_of(split_at(',', listen_addresses), [](std::string_view entry) {
    return config::trim_blanks(entry) == "*" || config::trim_blanks(entry) == "0.0.0.0";
  });
}

}  // namespace efm::ctl::setup
