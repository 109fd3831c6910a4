// Preloaded into a gateway: a sync of SQLite's write-ahead log hangs while the file $STALL_WHILE_EXISTS exists.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int fd) {
  char link[64];
  char path[4096] = {0};
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  int is_the_log = readlink(link, path, sizeof path - 1) > 0 && strstr(path, ".db-wal") != NULL;
  while (is_the_log && access(getenv("STALL_WHILE_EXISTS"), F_OK) == 0) usleep(10000);
  return syscall(SYS_fsync, fd);
}

int fdatasync(int fd) { return fsync(fd); }
