// One function for each kind of frame. Its unwind tables seed the fuzzer; it never runs.
void Use(void* memory);

void FromSp() {
  char buffer[300];
  Use(buffer);
}

void FromFp(unsigned bytes) { Use(__builtin_alloca(bytes)); }

void WithPersonality() {
  struct Cleanup {
    ~Cleanup() { Use(this); }
  } cleanup;
  Use(nullptr);
}

// What a compiler seldom writes. The gaps need each width of DW_CFA_advance_loc.
asm(R"(
  .text
  .cfi_startproc
  nop
  .cfi_undefined rip
  nop
  .cfi_endproc

  .cfi_startproc
  .cfi_signal_frame
  nop
  .cfi_endproc

  .cfi_startproc
  .cfi_remember_state
  .cfi_escape 0x0f, 2, 0x77, 8     # def_cfa_expression
  .cfi_escape 0x10, 6, 2, 0x77, 0  # expression
  .skip 100
  .cfi_restore_state
  .cfi_register rbp, rax
  .cfi_val_offset rbx, -16
  .skip 300
  .cfi_same_value rbp
  .cfi_offset rbx, 8
  .cfi_escape 0x2e, 16             # GNU_args_size
  .cfi_escape 0x12, 7, 0x7c        # def_cfa_sf
  .skip 70000
  .cfi_restore rbp
  nop
  .cfi_endproc

  .cfi_startproc
  .rept 10  # More states than the reader keeps.
  nop
  .cfi_adjust_cfa_offset 8
  .cfi_remember_state
  .endr
  nop
  .cfi_endproc
)");
