/* What the library's parts share. The engine itself is machine code, compiled from the kernels in aec/dsp. */
#ifndef SUBBAND_AEC_INTERNAL_H
#define SUBBAND_AEC_INTERNAL_H

#include <stdbool.h>

#include "subband_aec.h"

/* Figures in aec/dsp/control/figures.py. The generated source checks that the two agree. */
typedef struct aec_figures {
    double erle_db, delay_ms, drift_ppm;
    bool echo_found;
    int64_t state, problem, measured_ms, advised_ms;
    double held_delay_ms, late_ms;
} aec_figures;

/* The entries in tools/sdk/entries.py, as compiled for one kind of processor. */
typedef double aec_process_entry(void *engine, int64_t mic, int64_t ref, int64_t out, int64_t frames);
typedef void aec_figures_entry(const void *engine, aec_figures *figures);

typedef struct aec_build {
    const char *name;
    aec_process_entry *process;
    aec_figures_entry *figures;
} aec_build;

/* The fastest that can run here, or the one that AEC_CPU names. NULL if that one cannot run. */
const aec_build *aec_choose_build(void);

/* An image is a new engine's memory, as Python built it: zeros, then some copies from aec_tables, then pointers.
 * All places are offsets in bytes.
 */
typedef struct aec_copy {
    uint32_t at, from, size;
} aec_copy;

typedef struct aec_pointer {
    uint32_t at, to;
    bool is_to_tables; /* Or else it points into the engine's own memory. */
} aec_pointer;

typedef struct aec_image {
    const char *preset;
    int sample_rate, ref_channels, latency_samples;
    bool has_suppressor;
    size_t size, copy_count, pointer_count;
    const aec_copy *copies;
    const aec_pointer *pointers;
} aec_image;

/* The engine's memory and aec_tables start on a cache line, where vector loads are fastest. */
#define AEC_ALIGNMENT 64
/* No problem's sentence is longer, with its numbers and its final zero. */
#define AEC_SENTENCE_SIZE 256

aec_status aec_find_image(const char *preset, int sample_rate, int ref_channels, const aec_image **found);
void aec_load_image(const aec_image *image, unsigned char *memory);

/* tools/sdk/generated.py writes these. Each list of presets or images ends with a null name. */
extern const uint32_t aec_tables[];
extern const aec_image aec_images[];
extern const char *const aec_presets[];
extern const char *const aec_sentences[]; /* For each value of aec_figures.problem. */
extern const char aec_release[];

#endif
