/* subband-aec: takes the loudspeaker's sound out of the microphone, and leaves the voice of whoever talks over it.
 *
 * Make a canceller for each call. Give it every block of the microphone, together with the same stretch of the
 * reference, which is what the loudspeaker plays:
 *
 *     aec_canceller *canceller;
 *     aec_status status = aec_create("default", 48000, 1, &canceller);
 *     if (status != AEC_OK) puts(aec_status_message(status));
 *     ...
 *     aec_process(canceller, mic, ref, out, frames);
 *     ...
 *     aec_destroy(canceller);
 *
 * Threads: cancellers share nothing that changes, so each may run on a thread of its own. One canceller takes one call
 * at a time, from any thread. Only aec_create and aec_destroy allocate or lock, and nothing here does I/O, so all
 * other calls are safe on an audio thread.
 *
 * This header is C99, and serves C++ too. MIT licence.
 */
#ifndef SUBBAND_AEC_H
#define SUBBAND_AEC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Only these functions are visible outside the library. */
#if defined(__GNUC__) && !defined(_WIN32)
#pragma GCC visibility push(default)
#endif

typedef struct aec_canceller aec_canceller;

/* Every failure is negative. A later release may add more. */
typedef enum aec_status {
    AEC_OK = 0,
    AEC_NULL_POINTER = -1,
    AEC_UNKNOWN_PRESET = -2,
    AEC_UNSUPPORTED_RATE = -3,
    AEC_UNSUPPORTED_CHANNELS = -4,
    AEC_UNSUPPORTED_CPU = -5, /* The environment variable AEC_CPU names a build that cannot run here. */
    AEC_OUT_OF_MEMORY = -6
} aec_status;

typedef enum aec_state {
    AEC_IDLE = 0,      /* The far end has made no sound yet. */
    AEC_SEARCHING = 1, /* No echo is being removed, as on headphones, while muted, or when most of it gets through. */
    AEC_CANCELLING = 2
} aec_state;

/* How a call is going. A later release may add fields, but only at the end. */
typedef struct aec_stats {
    double erle_db;     /* Echo removed, over about the last second of far-end sound. Double talk lowers it. */
    double delay_ms;    /* From the reference to the echo's peak. */
    double drift_ppm;   /* How fast that delay changes, in parts per million. Positive when it grows. */
    int32_t echo_found; /* 1 if there is an echo to cancel, and else 0. */
    int32_t state;      /* An aec_state. */
} aec_stats;

/* Make a canceller, and store it in *made. On failure, *made is NULL.
 *
 * preset        "default" removes the echo, and "denoise" the room's noise too. "linear" is the adaptive filter alone,
 *               with no latency. Settings that were built in have their file's name without its ending, in UTF-8.
 * sample_rate   8000, 16000, 24000, 32000, 44100 or 48000, for the microphone and the reference alike.
 * ref_channels  1 or 2. The microphone has one.
 */
aec_status aec_create(const char *preset, int sample_rate, int ref_channels, aec_canceller **made);

/* Write `frames` samples to `out`: the microphone without its echo.
 *
 * `mic` has `frames` samples, and `ref` has `frames` times ref_channels, interleaved. `out` may be `mic`. Full scale
 * is 1. Larger samples are processed as they are, and NaN and infinity count as silence.
 *
 * `frames` may be any number, and may change from call to call: the output is the same. With 0, the buffers may be
 * NULL. While the loudspeaker is silent, go on calling, with zeros in `ref`. The reference must get here no later than
 * its echo does, and at most a second earlier.
 */
aec_status aec_process(aec_canceller *canceller, const float *mic, const float *ref, float *out, size_t frames);

/* The same for 16-bit samples. The output is rounded, and clipped at full scale. */
aec_status aec_process_int16(aec_canceller *canceller, const int16_t *mic, const int16_t *ref, int16_t *out,
                             size_t frames);

/* The output lags the microphone by exactly this many samples. For a null canceller it is AEC_NULL_POINTER. */
int aec_latency_samples(const aec_canceller *canceller);

/* Forget the call so far. This rewrites the canceller's few megabytes, which may take a millisecond. */
aec_status aec_reset(aec_canceller *canceller);

/* Free the canceller. NULL is ignored. */
void aec_destroy(aec_canceller *canceller);

/* Fill *stats. Give sizeof(aec_stats) as `size`: a later library then writes only the fields that your program has,
 * and an earlier one writes zeros to those that it lacks.
 */
aec_status aec_get_stats(const aec_canceller *canceller, aec_stats *stats, size_t size);

/* A sentence that says why echo is getting through and what to do, or NULL if there is no problem or no canceller.
 * Show or log it; its wording may change. It is valid until the next aec_problem or aec_destroy of this canceller.
 */
const char *aec_problem(aec_canceller *canceller);

/* From 0 to 1: that the last block of output holds the voice of someone in the room, and not only echo or noise.
 * It is -1 for a null canceller, and for settings without the suppressor, such as "linear".
 */
double aec_voice_probability(const aec_canceller *canceller);

/* The remaining strings are constant. Do not free them. */

/* The name of each preset in this library, for `index` from 0. After the last it is NULL. */
const char *aec_preset_name(size_t index);

/* The machine code that the canceller runs, such as "avx2". It is the fastest that the processor supports, unless the
 * environment variable AEC_CPU names another. NULL for a null canceller.
 */
const char *aec_cpu_name(const aec_canceller *canceller);

/* A sentence with the cause of a failure and its remedy. Never NULL. */
const char *aec_status_message(aec_status status);

/* The library's release, as "major.minor.patch". */
const char *aec_version(void);

#if defined(__GNUC__) && !defined(_WIN32)
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
