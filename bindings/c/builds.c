/* Chooses the machine code for this processor. The builds, and what each needs, are those of aec/native/targets.py. */
#include <stdlib.h>

#include "internal.h"

#define DEFINE_BUILD(name)                                                                                             \
    aec_process_entry aec_entries_process_##name;                                                                      \
    aec_figures_entry aec_entries_figures_##name;                                                                      \
    static const aec_build name = {#name, aec_entries_process_##name, aec_entries_figures_##name}

#if defined(__wasm__)

DEFINE_BUILD(simd128);

const aec_build *aec_choose_build(void) { return &simd128; }

#else

DEFINE_BUILD(baseline);

#if defined(__x86_64__)
#include <cpuid.h>

DEFINE_BUILD(avx2);
DEFINE_BUILD(avx512);

static const aec_build *const builds[] = {&baseline, &avx2, &avx512};

static bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* How many of `builds` can run. The processor must have the instructions, and the system must save their registers. */
static size_t count_usable(void) {
    const unsigned avx_registers = 0x06, avx512_registers = 0xe6;
    unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
    if (!__get_cpuid(1, &a, &b, &c, &d)) return 1;
    if (!has_all(c, bit_OSXSAVE | bit_POPCNT | bit_AVX | bit_F16C | bit_FMA)) return 1;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 1;
    if (!has_all(saved, avx_registers) || !has_all(b, bit_AVX2)) return 1;
    const unsigned avx512_instructions = bit_AVX512F | bit_AVX512CD | bit_AVX512VL | bit_AVX512BW | bit_AVX512DQ;
    return has_all(saved, avx512_registers) && has_all(b, avx512_instructions) ? 3 : 2;
}

#else

static const aec_build *const builds[] = {&baseline};

static size_t count_usable(void) { return 1; }

#endif

static const char *skip_spaces(const char *text) {
    while (*text == ' ' || *text == '\t') text++;
    return text;
}

/* As in Python, capitals and spaces around the name make no difference. */
static bool spells(const char *text, const char *name) {
    for (text = skip_spaces(text); *name; text++, name++) {
        if ((*text >= 'A' && *text <= 'Z' ? *text - 'A' + 'a' : *text) != *name) return false;
    }
    return !*skip_spaces(text);
}

const aec_build *aec_choose_build(void) {
    const size_t usable = count_usable();
    const char *wanted = getenv("AEC_CPU");
    if (!wanted || spells(wanted, "")) return builds[usable - 1];
    for (size_t i = 0; i < usable; i++) {
        if (spells(wanted, builds[i]->name)) return builds[i];
    }
    return NULL;
}

#endif
