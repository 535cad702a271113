// All that the unwinder needs to know about a processor.
#pragma once

#include <cstdint>
#include <string_view>

namespace mdtool {

constexpr int kWordBytes = sizeof(uintptr_t);

// Registers have their DWARF numbers. kSignalReturns is the code to which a signal handler returns.
#if defined(__x86_64__)
constexpr unsigned kSpRegister = 7;
constexpr unsigned kFpRegister = 6;
constexpr uintptr_t kStepIntoCall = 1;
constexpr bool kCallPushesReturnAddress = true;
constexpr std::string_view kSignalReturns[] = {{"\x48\xc7\xc0\x0f\0\0\0\x0f", 8}};
#elif defined(__i386__)
constexpr unsigned kSpRegister = 4;
constexpr unsigned kFpRegister = 5;
constexpr uintptr_t kStepIntoCall = 1;
constexpr bool kCallPushesReturnAddress = true;
constexpr std::string_view kSignalReturns[] = {{"\x58\xb8\x77\0\0\0\xcd\x80", 8}, {"\xb8\xad\0\0\0\xcd\x80", 7}};
#elif defined(__aarch64__)
constexpr unsigned kSpRegister = 31;
constexpr unsigned kFpRegister = 29;
constexpr uintptr_t kStepIntoCall = 4;
constexpr bool kCallPushesReturnAddress = false;
constexpr std::string_view kSignalReturns[] = {{"\x68\x11\x80\xd2\x01\0\0\xd4", 8}};
#else
#error "mdtool's shim supports x86-64, aarch64 and x86"
#endif

// Removes a pointer authentication code. An unsigned address stays as it is.
inline uintptr_t WithoutSignature(uintptr_t return_address) {
#if defined(__aarch64__)
  register uintptr_t link asm("x30") = return_address;
  asm("hint #7" : "+r"(link));  // xpaclri, which older processors take for a nop.
  return link;
#else
  return return_address;
#endif
}

}  // namespace mdtool
