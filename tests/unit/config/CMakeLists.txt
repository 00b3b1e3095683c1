efm_test(config efm_config)
