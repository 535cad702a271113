// Places for a pointer in a library that is loaded late.
static void* data = &data;
static void* bss[4096];
static __thread void* tls;

void** library_data(void) { return &data; }
void** library_bss(void) { return &bss[4095]; }
void** library_tls(void) { return &tls; }
