efm_test(fuzz efm_fuzz)
