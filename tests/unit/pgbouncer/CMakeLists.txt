efm_test(pgbouncer efm_pgbouncer)
