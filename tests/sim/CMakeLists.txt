efm_test(sim efm_codec efm_config efm_core efm_record)
# Unlike the other tests, this one runs for longer than it compiles.
target_compile_options(sim_test PRIVATE -O1)
