/* Starts a Cortex-M4 on QEMU's mps2-an386, and counts what the steps of an exported controller take. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "unit.h"

#define STACK_TOP 0x20400000U
#define WORD(address) (*(volatile uint32_t*)(address))
/* Under -icount shift=0 an instruction takes 1 ns, and SysTick counts at 25 MHz. */
enum { kInstructionsPerTick = 40, kPaintedWords = 4096, kPaint = 0x5AA5C33C, kTickMask = 0xFFFFFF };

void _start(void);
int __real_unit_step(unit_state* state, const unit_real* readings, unit_real* inputs);

static uint32_t most_ticks;
static int deepest;

static void begin(void) {
  WORD(0xE000ED88) |= 0xFU << 20; /* the FPU */
  WORD(0xE000E014) = kTickMask;
  WORD(0xE000E010) = 5;
  _start();
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t stack;
  void (*reset)(void);
} kVectors = {STACK_TOP, begin};

static void report(void) { printf("instructions %lu stack %d\n", most_ticks * kInstructionsPerTick, 4 * deepest); }

int __wrap_unit_step(unit_state* state, const unit_real* readings, unit_real* inputs) {
  volatile uint32_t* top;
  __asm__ volatile("mov %0, sp" : "=r"(top));
  if (most_ticks == 0) atexit(report);
  for (int word = 1; word <= kPaintedWords; ++word) top[-word] = kPaint;
  const uint32_t before = WORD(0xE000E018);
  const int status = __real_unit_step(state, readings, inputs);
  const uint32_t ticks = (before - WORD(0xE000E018)) & kTickMask;
  if (ticks > most_ticks) most_ticks = ticks;
  for (int word = deepest + 1; word <= kPaintedWords; ++word) deepest = top[-word] == kPaint ? deepest : word;
  return status;
}
