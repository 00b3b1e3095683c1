// The checks around each commit that wrote something.
#pragma once

void efm_install_commit_hooks(void);
