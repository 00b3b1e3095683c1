efm_test(mesh efm_mesh)
