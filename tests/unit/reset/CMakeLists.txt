efm_test(reset efm_config efm_reset)
