// Preloaded into the scanner, it imitates a kernel before 6.7, whose pagemap answers no ioctl.
#include <errno.h>

int ioctl(int descriptor, unsigned long request, ...) {
  errno = ENOTTY;
  return -1;
}
