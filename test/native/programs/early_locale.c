// The first malloc of the process comes from inside glibc's locale code, as in libraries that curl and gpg load.
// build: cc -DLIBRARY -shared -fPIC early_locale.c -o libearly.so && cc early_locale.c -Wl,--no-as-needed ./libearly.so
#include <libintl.h>
#include <locale.h>
#include <stdio.h>
#ifdef LIBRARY
__attribute__((constructor)) static void start(void) { freelocale(newlocale(LC_ALL_MASK, "POSIX", 0)); }
#else
int main(void) {
  setlocale(LC_ALL, ""), setlocale(LC_ALL, "C"), bindtextdomain("app", "."), textdomain("app"), puts("done");
}
#endif
