efm_test(services efm_services rapidcheck)
