/* Preloaded, it delays each flush to a file system whose device number names a file in the folder SLOW_DISKS. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { delay_microseconds = 300000 };

static void delay_if_slow(int descriptor) {
  const char* folder = getenv("SLOW_DISKS");
  struct stat status;
  char marker[4096];
  /* The function fstat is missing from the older C library that PostgreSQL 13 runs with. */
  if (folder != NULL && syscall(SYS_fstat, descriptor, &status) == 0) {
    snprintf(marker, sizeof marker, "%s/%lu", folder, (unsigned long)status.st_dev);
    if (access(marker, F_OK) == 0) {
      usleep(delay_microseconds);
    }
  }
}

int fsync(int descriptor) {
  delay_if_slow(descriptor);
  return (int)syscall(SYS_fsync, descriptor);
}

int fdatasync(int descriptor) {
  delay_if_slow(descriptor);
  return (int)syscall(SYS_fdatasync, descriptor);
}
