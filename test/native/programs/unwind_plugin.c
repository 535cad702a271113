// Built with different NAMEs and FRAME_BYTES, it gives libraries whose code has the same addresses and other rules.
__attribute__((noinline)) static void NAME(void (*callback)(void)) {
  char buffer[FRAME_BYTES];
  callback();
  __asm__ volatile("" : : "r"(buffer) : "memory");
}

void Enter(void (*callback)(void)) {
  NAME(callback);
  __asm__ volatile("");
}
