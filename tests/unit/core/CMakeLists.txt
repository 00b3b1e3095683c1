efm_test(core efm_core)
