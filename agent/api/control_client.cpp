#include "api/control_client.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <vector>

#include "api/control_protocol.h"
#include "api/unix_socket.h"
#include "core/base/text.h"
#include "host/error.h"
#include "host/text.h"

namespace efm::api {
namespace {

using Cause = ControlError::Cause;

constexpr std::size_t max_answer_header_size = 64;
constexpr Duration connect_retry_delay{20};

host::Descriptor connect_to_agent(const std::filesystem::path& path, const host::Deadline& deadline) {
  host::Descriptor socket = open_unix_socket();
  int error = connect_unix_socket(socket.get(), path);
  // A full backlog cannot be polled for.
  while (error == EAGAIN && deadline.sleep(connect_retry_delay)) {
    error = connect_unix_socket(socket.get(), path);
  }
  switch (error) {
    case 0:
      return socket;
    case ENOENT:
    case ECONNREFUSED:
      throw ControlError(Cause::not_running,
                         fmt::format("the agent is not running on this host: nothing listens on {}. "
                                     "Start efm-agent, or check the cluster's name",
                                     path.string()));
    case EACCES:
      throw ControlError(Cause::refused, fmt::format("no permission to use {}. Run this as root, as the agent's user "
                                                     "or as a member of group efm",
                                                     path.string()));
    default:
      throw ControlError(Cause::refused,
                         fmt::format("cannot reach the agent at {}: {}", path.string(), host::error_text(error)));
  }
}

// Gives up quietly: an agent that refuses the caller closes early, and its answer says why.
void send_request(int socket, std::string_view bytes, const host::Deadline& deadline) {
  while (!bytes.empty() && deadline.wait_writable(socket)) {
    const ssize_t count = ::send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(count));
    } else if (errno != EAGAIN && errno != EINTR) {
      return;
    }
  }
}

[[noreturn]] void fail_without_answer(std::string_view what) {
  throw ControlError(Cause::no_answer,
                     fmt::format("{}. The command may still take effect; check the status and the agent's log", what));
}

void receive_more(int socket, std::string& received, const host::Deadline& deadline) {
  if (!deadline.wait_readable(socket)) {
    fail_without_answer("the agent did not answer in time");
  }
  std::array<char, 65536> chunk;
  const ssize_t count = ::recv(socket, chunk.data(), chunk.size(), 0);
  if (count > 0) {
    received.append(chunk.data(), static_cast<std::size_t>(count));
  } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
    fail_without_answer("the agent closed the connection without an answer");
  }
}

struct AnswerHeader {
  std::string verdict;
  std::size_t size = 0;
};

AnswerHeader parse_answer_header(std::string_view line) {
  const std::vector<std::string> words = host::split_words(line);
  if (words.size() == 3 && words[0] == control_version) {
    const auto size = to_number<std::size_t>(words[2]);
    if (size && *size <= max_response_size) {
      return {.verdict = words[1], .size = *size};
    }
  }
  fail_without_answer("the agent's answer is not understood; efmctl and efm-agent may be of different versions");
}

}  // namespace

std::string ask(const std::filesystem::path& socket, std::string_view request, const host::Deadline& deadline) {
  if (request.find('\n') != std::string_view::npos) {
    throw ControlError(Cause::refused, "a request to the agent must be a single line");
  }
  const host::Descriptor connection = connect_to_agent(socket, deadline);
  send_request(connection.get(), std::string(request) + '\n', deadline);

  std::string received;
  while (received.find('\n') == std::string::npos && received.size() < max_answer_header_size) {
    receive_more(connection.get(), received, deadline);
  }
  const std::size_t line_end = std::min(received.find('\n'), max_answer_header_size);
  const AnswerHeader header = parse_answer_header(received.substr(0, line_end));
  received.erase(0, line_end + 1);
  while (received.size() < header.size) {
    receive_more(connection.get(), received, deadline);
  }

  if (header.verdict == control_refused) {
    throw ControlError(Cause::refused, "the agent refused the request: " + host::one_line(received));
  }
  if (header.verdict != control_ok) {
    fail_without_answer(host::one_line(received));
  }
  return received;
}

}  // namespace efm::api
