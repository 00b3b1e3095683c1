#include "postgres/client/connection.h"

#include <fmt/core.h>
#include <libpq-fe.h>

#include <algorithm>
#include <array>
#include <optional>

#include "core/base/text.h"
#include "host/error.h"
#include "host/text.h"

namespace efm::postgres {
namespace {

constexpr std::size_t max_error_bytes = 600;

// libpq's own words for a server that is not there. They are English, since the agent sets no locale.
constexpr std::array<std::string_view, 6> signs_of_absence{
    "Is the server running",  "server closed the connection unexpectedly",
    "could not receive data", "could not send",
    "SSL SYSCALL error",      "unexpected eof while reading"};

using Result = std::unique_ptr<PGresult, decltype(&PQclear)>;

// A verbose message from the server reads "<severity>:  <code>: <text>".
std::string sqlstate_in(std::string_view message) {
  constexpr std::string_view lead = ":  ";
  constexpr std::size_t length = 5;
  std::string last;
  for (std::size_t at = message.find(lead); at != std::string_view::npos; at = message.find(lead, at + 1)) {
    const std::string_view rest = message.substr(at + lead.size());
    if (rest.find_first_not_of("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ") == length && rest[length] == ':') {
      last = rest.substr(0, length);
    }
  }
  return last;
}

std::string without_source_locations(std::string_view message) {
  std::string text;
  for (const std::string_view line : split_at('\n', message)) {
    if (!line.starts_with("LOCATION:")) {
      text.append(text.empty() ? "" : " ").append(host::trim(line));
    }
  }
  return host::shorten(host::one_line(text), max_error_bytes);
}

Rows rows_of(const PGresult* result) {
  Rows rows(static_cast<std::size_t>(PQntuples(result)));
  for (int row = 0; row < PQntuples(result); ++row) {
    for (int column = 0; column < PQnfields(result); ++column) {
      rows[static_cast<std::size_t>(row)].emplace_back(PQgetvalue(result, row, column));
    }
  }
  return rows;
}

Table table_of(const PGresult* result) {
  Table table{.rows = rows_of(result)};
  for (int column = 0; column < PQnfields(result); ++column) {
    table.columns.emplace_back(PQfname(result, column));
  }
  return table;
}

}  // namespace

std::string_view Table::cell(const Row& row, std::string_view column) const {
  const auto found = std::ranges::find(columns, column);
  return found == columns.end() ? std::string_view{} : row.at(static_cast<std::size_t>(found - columns.begin()));
}

DatabaseError classify_error(const std::string& message) {
  const std::string code = sqlstate_in(message);
  const auto is_said = [&](std::string_view words) { return contains(message, words); };
  Failure failure = Failure::refused;
  if (code == "57P03") {
    failure = Failure::transitional;
  } else if (code == "57P01" || code == "57P02") {
    // A backend's last words say nothing about the server that it belonged to.
    failure = Failure::unreachable;
  } else if (code.empty() && std::any_of(signs_of_absence.begin(), signs_of_absence.end(), is_said)) {
    const bool lacks_local_port = is_said(host::error_text(EADDRNOTAVAIL));
    failure = lacks_local_port ? Failure::refused : Failure::unreachable;
  }
  return {failure, without_source_locations(message), code};
}

Connection::Connection(const Conninfo& conninfo, const host::Deadline& deadline)
    : handle_(PQconnectStart(conninfo.known_to_libpq().to_string().c_str()), PQfinish) {
  if (!handle_ || PQstatus(handle_.get()) == CONNECTION_BAD) {
    fail();
  }
  // The only way to learn the SQLSTATE of a refused login.
  PQsetErrorVerbosity(handle_.get(), PQERRORS_VERBOSE);
  PQsetNoticeProcessor(
      handle_.get(), [](void*, const char*) {}, nullptr);
  for (auto step = PGRES_POLLING_WRITING; step != PGRES_POLLING_OK; step = PQconnectPoll(handle_.get())) {
    if (step == PGRES_POLLING_FAILED) {
      fail();
    }
    wait_for(step == PGRES_POLLING_READING ? POLLIN : POLLOUT, deadline);
  }
  if (PQsetnonblocking(handle_.get(), 1) != 0) {
    fail();
  }
}

Rows Connection::query(const std::string& statement, const std::vector<std::string>& parameters,
                       const host::Deadline& deadline) {
  // A replication connection takes only the simple protocol.
  if (parameters.empty()) {
    return query_all(statement, deadline).at(0);
  }
  std::vector<const char*> values;
  values.reserve(parameters.size());
  for (const std::string& parameter : parameters) {
    values.push_back(parameter.c_str());
  }
  if (PQsendQueryParams(handle_.get(), statement.c_str(), static_cast<int>(values.size()), nullptr, values.data(),
                        nullptr, nullptr, 0) == 0) {
    fail();
  }
  return results(deadline).at(0);
}

Table Connection::query_table(const std::string& statement, const host::Deadline& deadline) {
  if (PQsendQuery(handle_.get(), statement.c_str()) == 0) {
    fail();
  }
  return std::move(tables(deadline).at(0));
}

std::vector<Rows> Connection::query_all(const std::string& statements, const host::Deadline& deadline) {
  if (PQsendQuery(handle_.get(), statements.c_str()) == 0) {
    fail();
  }
  return results(deadline);
}

std::string Connection::try_streaming(const std::string& command, const host::Deadline& deadline) {
  query_all(command, deadline);
  char* message = nullptr;
  int size = 0;
  while ((size = PQgetCopyData(handle_.get(), &message, 1)) == 0) {
    receive(deadline);
  }
  const std::unique_ptr<char, decltype(&PQfreemem)> owned(message, PQfreemem);
  if (size < 0) {
    results(deadline);
    return {};
  }
  return {message, static_cast<std::size_t>(size)};
}

void Connection::stream_one_message(const std::string& command, std::string_view message,
                                    const host::Deadline& deadline) {
  query_all(command, deadline);
  if (PQputCopyData(handle_.get(), message.data(), static_cast<int>(message.size())) != 1 ||
      PQputCopyEnd(handle_.get(), nullptr) != 1) {
    fail();
  }
  // The server ends its side once it has read ours.
  for (int size = 0; size >= 0;) {
    char* ignored = nullptr;
    size = PQgetCopyData(handle_.get(), &ignored, 1);
    PQfreemem(ignored);
    if (size == 0) {
      receive(deadline);
    }
  }
  results(deadline);
}

std::vector<Rows> Connection::query_prepared(const std::vector<std::string>& statements,
                                             const host::Deadline& deadline) {
  std::string executions;
  for (const std::string& statement : statements) {
    if (!prepared_names_.contains(statement)) {
      const std::string name = fmt::format("efm_{}", prepared_names_.size());
      query_all(fmt::format("PREPARE {} AS {}", name, statement), deadline);
      prepared_names_[statement] = name;
    }
    executions += fmt::format("EXECUTE {};", prepared_names_.at(statement));
  }
  return query_all(executions, deadline);
}

bool Connection::is_reusable() const {
  pollfd watched{.fd = PQsocket(handle_.get()), .events = POLLIN};
  return PQtransactionStatus(handle_.get()) == PQTRANS_IDLE && ::poll(&watched, 1, 0) == 0;
}

int Connection::backend_pid() const {
  return PQbackendPID(handle_.get());
}

int Connection::server_version() const {
  return PQserverVersion(handle_.get());
}

void Connection::fail() const {
  DatabaseError error = classify_error(PQerrorMessage(handle_.get()));
  if (PQconnectionNeedsPassword(handle_.get()) != 0) {
    error.sqlstate = sqlstate::invalid_password;
  }
  throw error;
}

void Connection::wait_for(short events, const host::Deadline& deadline) const {
  std::array<pollfd, 1> watched{{{.fd = PQsocket(handle_.get()), .events = events}}};
  if (!deadline.poll(watched)) {
    throw DatabaseError(Failure::silent, fmt::format("the server at {} did not answer in time", PQhost(handle_.get())));
  }
}

void Connection::receive(const host::Deadline& deadline) {
  const int unsent = PQflush(handle_.get());
  if (unsent < 0) {
    fail();
  }
  wait_for(unsent > 0 ? POLLIN | POLLOUT : POLLIN, deadline);
  if (PQconsumeInput(handle_.get()) == 0) {
    fail();
  }
}

std::vector<Rows> Connection::results(const host::Deadline& deadline) {
  std::vector<Rows> all;
  for (Table& table : tables(deadline)) {
    all.push_back(std::move(table.rows));
  }
  return all;
}

std::vector<Table> Connection::tables(const host::Deadline& deadline) {
  std::vector<Table> all;
  std::optional<std::string> error;
  while (true) {
    while (PQisBusy(handle_.get()) != 0) {
      receive(deadline);
    }
    const Result result(PQgetResult(handle_.get()), PQclear);
    if (!result) {
      break;
    }
    const ExecStatusType status = PQresultStatus(result.get());
    all.push_back(table_of(result.get()));
    if (status == PGRES_FATAL_ERROR && !error) {
      error = PQresultErrorMessage(result.get());
    } else if (status == PGRES_COPY_BOTH || status == PGRES_COPY_IN || status == PGRES_COPY_OUT) {
      break;
    }
  }
  if (error) {
    throw classify_error(*error);
  }
  return all;
}

}  // namespace efm::postgres
