efm_test(ctl efm_ctl)
