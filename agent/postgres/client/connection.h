// A libpq connection on which every wait has a deadline.
#pragma once

#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "host/loop/deadline.h"
#include "postgres/client/conninfo.h"

struct pg_conn;

namespace efm::postgres {

enum class Failure {
  unreachable,   // Nothing listens, there is no route, or the connection broke.
  silent,        // The deadline expired.
  transitional,  // The server is starting or shutting down.
  refused,       // The server sent an error, or something on this side kept us from asking.
};

struct DatabaseError : std::runtime_error {
  DatabaseError(Failure kind, const std::string& message, std::string code = {})
      : std::runtime_error(message), failure(kind), sqlstate(std::move(code)) {}

  Failure failure;
  std::string sqlstate;
};

// Nothing was sent, so it says nothing about the server.
struct NotAttempted : DatabaseError {
  explicit NotAttempted(const std::string& message) : DatabaseError(Failure::refused, message) {}
};

namespace sqlstate {
inline constexpr std::string_view invalid_password = "28P01";
inline constexpr std::string_view insufficient_privilege = "42501";
inline constexpr std::string_view too_many_connections = "53300";
inline constexpr std::string_view duplicate_object = "42710";
inline constexpr std::string_view undefined_file = "58P01";
}  // namespace sqlstate

// Reads one of libpq's verbose messages. It relies on no words of the server's, which may be in any language.
DatabaseError classify_error(const std::string& message);

// NULL is an empty string.
using Row = std::vector<std::string>;
using Rows = std::vector<Row>;

// Rows from a server whose columns differ between its versions.
struct Table {
  std::vector<std::string> columns;
  Rows rows;

  // Empty if there is no such column.
  std::string_view cell(const Row& row, std::string_view column) const;
};

// Failures are DatabaseError.
class Connection {
 public:
  // `conninfo` names one socket directory or has one hostaddr, so that libpq looks no name up.
  Connection(const Conninfo& conninfo, const host::Deadline& deadline);

  Rows query(const std::string& statement, const std::vector<std::string>& parameters, const host::Deadline& deadline);
  Table query_table(const std::string& statement, const host::Deadline& deadline);
  // Several statements in one round trip, with a result for each.
  std::vector<Rows> query_all(const std::string& statements, const host::Deadline& deadline);
  // Like query_all(), for statements that recur: the server plans them once for each connection.
  std::vector<Rows> query_prepared(const std::vector<std::string>& statements, const host::Deadline& deadline);

  // Sends START_REPLICATION and returns the first message, if any. The connection is of no use afterwards.
  std::string try_streaming(const std::string& command, const host::Deadline& deadline);
  // Sends START_REPLICATION and one message, as a standby would, and returns when the server has read it.
  void stream_one_message(const std::string& command, std::string_view message, const host::Deadline& deadline);

  // No query is under way, and the server has not hung up. It does not block.
  bool is_reusable() const;
  int backend_pid() const;
  int server_version() const;

 private:
  [[noreturn]] void fail() const;
  void wait_for(short events, const host::Deadline& deadline) const;
  void receive(const host::Deadline& deadline);
  std::vector<Table> tables(const host::Deadline& deadline);
  std::vector<Rows> results(const host::Deadline& deadline);

  std::unique_ptr<pg_conn, void (*)(pg_conn*)> handle_;
  std::map<std::string, std::string> prepared_names_;
};

}  // namespace efm::postgres
