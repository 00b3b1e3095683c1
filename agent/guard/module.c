// efm_guard: PostgreSQL acknowledges no write without the primary's lease. The agents reach it through parameters,
// which need no extension and work on a standby.
#include "guard/commit.h"
#include "guard/lease.h"

// PostgreSQL's headers need postgres.h before them.
#include <access/parallel.h>
#include <fmgr.h>
#include <miscadmin.h>
#include <storage/fd.h>
#include <storage/ipc.h>
#include <utils/guc.h>
#include <utils/pidfile.h>

PG_MODULE_MAGIC;

static bool is_enabled = true;
static char* visit_parameter;
static char* state_parameter;
static bool stopping_parameter;
static shmem_startup_hook_type next_startup_hook;

#if PG_VERSION_NUM >= 150000
static shmem_request_hook_type next_request_hook;

static void on_memory_request(void) {
  if (next_request_hook != NULL) {
    next_request_hook();
  }
  efm_request_memory();
}
#endif

static void on_memory_startup(void) {
  if (next_startup_hook != NULL) {
    next_startup_hook();
  }
  efm_create_memory(is_enabled);
}

// A backend that waits reads no configuration, so the postmaster passes the switch on.
static void assign_enabled(bool enabled, void* extra pg_attribute_unused()) {
  if (!IsUnderPostmaster) {
    efm_set_enabled(enabled);
  }
}

static bool check_visit(char** text, void** extra pg_attribute_unused(), GucSource source) {
  if (**text == '\0') {
    return true;
  }
  GuardVisit visit;
  if (source != PGC_S_SESSION || IsParallelWorker()) {
    GUC_check_errdetail("Only an agent's SET can renew the guard's lease.");
    return false;
  }
  if (!efm_parse_visit(*text, &visit)) {
    GUC_check_errdetail("It is no renewal in format %d. Do the agent and efm_guard have the same version?",
                        GUARD_FORMAT);
    return false;
  }
  efm_receive_visit(&visit);
  // Nothing is kept that could be played again.
  **text = '\0';
  return true;
}

static const char* show_state(void) {
  return efm_describe_state();
}

// A smart shutdown waits for the agents' connections, and only this file tells a backend of one.
static const char* show_stopping(void) {
  char line[MAXPGPATH] = {0};
  int number = 0;
  FILE* file = AllocateFile("postmaster.pid", "r");
  if (file != NULL) {
    while (number < LOCK_FILE_LINE_PM_STATUS && fgets(line, sizeof line, file) != NULL) {
      ++number;
    }
    FreeFile(file);
  }
  return strncmp(line, PM_STATUS_STOPPING, strlen(PM_STATUS_STOPPING)) == 0 ? "on" : "off";
}

PGDLLEXPORT void _PG_init(void);  // NOLINT(bugprone-reserved-identifier,readability-identifier-naming)

void _PG_init(void) {  // NOLINT(bugprone-reserved-identifier,readability-identifier-naming)
  if (!process_shared_preload_libraries_in_progress) {
    ereport(ERROR, errmsg("efm_guard must be listed in shared_preload_libraries"));
  }
  const int hidden = GUC_NO_SHOW_ALL | GUC_NO_RESET_ALL | GUC_NOT_IN_SAMPLE | GUC_DISALLOW_IN_FILE;
  DefineCustomBoolVariable("efm_guard.enabled", "Off lets commits pass without a lease.", NULL, &is_enabled, true,
                           PGC_SIGHUP, 0, NULL, assign_enabled, NULL);
  DefineCustomStringVariable("efm_guard.visit", "Takes an agent's terms and its grant.", NULL, &visit_parameter, "",
                             PGC_SUSET, hidden, check_visit, NULL, NULL);
  DefineCustomStringVariable("efm_guard.state", "Shows the lease.", NULL, &state_parameter, "", PGC_INTERNAL, hidden,
                             NULL, NULL, show_state);
  DefineCustomBoolVariable("efm_guard.stopping", "Shows whether the server is shutting down.", NULL,
                           &stopping_parameter, false, PGC_INTERNAL, hidden, NULL, NULL, show_stopping);
#if PG_VERSION_NUM >= 150000
  MarkGUCPrefixReserved("efm_guard");
  next_request_hook = shmem_request_hook;
  shmem_request_hook = on_memory_request;
#else
  efm_request_memory();
#endif
  next_startup_hook = shmem_startup_hook;
  shmem_startup_hook = on_memory_startup;
  efm_install_commit_hooks();
}
