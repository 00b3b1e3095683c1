efm_test(api efm_api)
