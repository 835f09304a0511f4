/* Replays "samples.h" on an emulated MPS2 board. A row tells whether a run begins and whether it
 * has a set point, and then gives the state and that set point.
 *
 * For each it prints in hexadecimal: the timer's ticks of stc_due, stc_step and stc_observe, the
 * bytes of stack and the counted work of any step, and the input's bits. The first line has the
 * ticks of a loop of two million instructions.
 */
#include <stdint.h>
#include <string.h>

#include "stc.h"

#include "samples.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSORS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define STACK_TOP 0x20400000u
#define PAINT 0xA5C3A5C3u

enum { WRITE_TEXT = 0x04, EXIT = 0x18, FINISHED = 0x20026, CRASHED = 0x20023 };

static void ask_host(uint32_t request, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = request;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(uint64_t value, char end)
{
    char text[18] = {[16] = end};
    for (int i = 15; i >= 0; i--, value >>= 4) text[i] = "0123456789abcdef"[value & 15];
    ask_host(WRITE_TEXT, (uintptr_t)text);
}

static void __attribute__((noinline)) replay(void)
{
    stc_memory memory;
    stc_real u[STC_NINPUTS];
    uint32_t turns = 1000000, before = TIMER_VALUE;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
    print(before - TIMER_VALUE, '\n');

    for (unsigned at = 0; at < sizeof samples / sizeof *samples; at++) {
        const stc_real *const x = samples[at] + 2;
        const stc_real *const setpoint = samples[at][1] ? x + STC_NSTATES : 0;
        uint32_t ticks[3] = {0}, stack = 0, work = 0;
        if (samples[at][0]) stc_start(&memory);
        before = TIMER_VALUE;
        const int is_due = stc_due(&memory, x, setpoint);
        ticks[0] = before - TIMER_VALUE;
        if (is_due) {
            volatile uint32_t *top, *word;
            int interval;
            __asm__ volatile("mov %0, sp" : "=r"(top));
            for (word = top - STC_STACK_BYTES / 2; word < top; word++) *word = PAINT;
            before = TIMER_VALUE;
            stc_step(&memory, x, setpoint, u, &interval);
            ticks[1] = before - TIMER_VALUE;
            for (word = top - STC_STACK_BYTES / 2; *word == PAINT; word++) continue;
            stack = 4 * (top - word);
            work = memory.reply.work;
        }
#ifdef STC_NOUTPUTS
        stc_real estimate[STC_NSTATES];
        memcpy(estimate, x, sizeof estimate);
        before = TIMER_VALUE;
        stc_observe(estimate, u, x);
        ticks[2] = before - TIMER_VALUE;
#endif
        for (int i = 0; i < 3; i++) print(ticks[i], ' ');
        print(stack, ' ');
        print(work, ' ');
        for (int i = 0; i < STC_NINPUTS; i++) {
            uint64_t bits = 0;
            memcpy(&bits, u + i, sizeof *u);
            print(bits, i + 1 < STC_NINPUTS ? ' ' : '\n');
        }
    }
}

void reset(void)
{
    COPROCESSORS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
    TIMER_RELOAD = TIMER_VALUE = UINT32_MAX;
    TIMER_CONTROL = 1;
    replay();
    ask_host(EXIT, FINISHED);
}

static void fault(void)
{
    ask_host(EXIT, CRASHED);
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))STACK_TOP, reset, fault, fault};
