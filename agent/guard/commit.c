#include "guard/commit.h"

#include "guard/lease.h"

// PostgreSQL's headers need postgres.h before them.
#include <access/xact.h>
#include <access/xlog.h>
#include <miscadmin.h>
#include <pgstat.h>
#include <storage/ipc.h>
#include <storage/latch.h>
#include <tcop/tcopprot.h>
#include <tcop/utility.h>

enum { WAIT_STEP_MS = 10 };

static ProcessUtility_hook_type next_utility_hook;
static bool finishes_prepared;  // COMMIT PREPARED and ROLLBACK PREPARED write without a transaction id.
static bool has_passed_first_check;
static uint32 depositions_at_first_check;

// Reads have no transaction id. Holding back the removal of temporary tables at exit would hang a shutdown.
static bool is_guarded_commit(void) {
  return (finishes_prepared || TransactionIdIsValid(GetTopTransactionIdIfAny())) && IsUnderPostmaster &&
         MyBackendType != B_AUTOVAC_WORKER && !proc_exit_inprogress;
}

// False if the postmaster has died.
static bool sleep_one_step(void) {
  const int events =
      WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_POSTMASTER_DEATH, WAIT_STEP_MS, PG_WAIT_EXTENSION);
  ResetLatch(MyLatch);
  return (events & WL_POSTMASTER_DEATH) == 0;
}

// Nothing is committed yet, so a cancellation rolls back cleanly.
static void check_before_commit(void) {
  const uint32 depositions = efm_depositions();
  GuardVerdict verdict = efm_judge_commit(depositions);
  if (verdict == GUARD_WAIT) {
    ereport(LOG, errmsg("efm_guard: a commit waits, because this server has no lease"),
            errhint("Start the agents, or set efm_guard.enabled = off and reload."), errhidestmt(true));
  }
  while (verdict == GUARD_WAIT) {
    CHECK_FOR_INTERRUPTS();
    verdict = sleep_one_step() ? efm_judge_commit(depositions) : GUARD_END;
  }
  if (verdict == GUARD_END) {
    ereport(FATAL, errcode(ERRCODE_ADMIN_SHUTDOWN), errmsg("efm_guard: this server is no longer the primary"));
  }
  has_passed_first_check = true;
  depositions_at_first_check = depositions;
}

// The commit stands and an error would be a panic, so the one way to refuse is to end the connection unanswered.
static void check_before_answer(void) {
  const uint32 depositions = has_passed_first_check ? depositions_at_first_check : efm_depositions();
  GuardVerdict verdict = efm_judge_commit(depositions);
  while (verdict == GUARD_WAIT) {
    verdict = !ProcDiePending && sleep_one_step() ? efm_judge_commit(depositions) : GUARD_END;
  }
  if (verdict == GUARD_END) {
    whereToSendOutput = DestNone;
    ProcDiePending = true;
    InterruptPending = true;
  }
}

static void on_transaction_event(XactEvent event, void* argument pg_attribute_unused()) {
  if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) {
    if (!finishes_prepared && is_guarded_commit()) {
      check_before_commit();
    }
    return;
  }
  // NOTIFY gets its transaction id only after the first check.
  if ((event == XACT_EVENT_COMMIT || event == XACT_EVENT_PREPARE) && is_guarded_commit()) {
    check_before_answer();
  }
  finishes_prepared = false;
  has_passed_first_check = false;
}

static void note_utility(const Node* statement) {
  if (!IsA(statement, TransactionStmt)) {
    return;
  }
  const TransactionStmtKind kind = ((const TransactionStmt*)statement)->kind;
  if (kind == TRANS_STMT_COMMIT_PREPARED || kind == TRANS_STMT_ROLLBACK_PREPARED) {
    finishes_prepared = !IsTransactionBlock() && !RecoveryInProgress();
    if (finishes_prepared && is_guarded_commit()) {
      check_before_commit();
    }
  }
}

// Version 14 added a parameter.
#if PG_VERSION_NUM >= 140000
#define SINCE_14(parameter) parameter,
#else
#define SINCE_14(parameter)
#endif

static void on_utility(PlannedStmt* plan, const char* text, SINCE_14(bool is_read_only) ProcessUtilityContext context,
                       ParamListInfo parameters, QueryEnvironment* environment, DestReceiver* receiver,
                       QueryCompletion* completion) {
  note_utility(plan->utilityStmt);
  const ProcessUtility_hook_type next = next_utility_hook != NULL ? next_utility_hook : standard_ProcessUtility;
  next(plan, text, SINCE_14(is_read_only) context, parameters, environment, receiver, completion);
}

void efm_install_commit_hooks(void) {
  RegisterXactCallback(on_transaction_event, NULL);
  next_utility_hook = ProcessUtility_hook;
  ProcessUtility_hook = on_utility;
}
