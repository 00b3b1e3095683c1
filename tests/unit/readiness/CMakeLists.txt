efm_test(readiness efm_readiness)
