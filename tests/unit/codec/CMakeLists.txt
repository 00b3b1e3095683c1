efm_test(codec efm_codec)
