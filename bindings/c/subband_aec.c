/* The public functions. They check and convert their arguments, and leave all signal processing to the engine. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

#define FULL_SCALE 32768.0f
#define CONVERTED_FRAMES 240 /* 16-bit samples are converted on the stack, this many frames at a time. */
#define MAX_REF_CHANNELS 2

struct aec_canceller {
    const aec_image *image;
    const aec_build *build;
    double voice_probability;
    char problem[AEC_SENTENCE_SIZE];
    unsigned char *engine; /* The first aligned address in `memory`. */
    unsigned char memory[];
};

aec_status aec_create(const char *preset, int sample_rate, int ref_channels, aec_canceller **made) {
    if (made) *made = NULL;
    if (!made || !preset) return AEC_NULL_POINTER;
    const aec_image *image = NULL;
    const aec_status status = aec_find_image(preset, sample_rate, ref_channels, &image);
    if (status != AEC_OK) return status;
    const aec_build *build = aec_choose_build();
    if (!build) return AEC_UNSUPPORTED_CPU;
    aec_canceller *canceller = malloc(sizeof *canceller + AEC_ALIGNMENT + image->size);
    if (!canceller) return AEC_OUT_OF_MEMORY;
    canceller->image = image;
    canceller->build = build;
    canceller->engine = canceller->memory + AEC_ALIGNMENT - (uintptr_t)canceller->memory % AEC_ALIGNMENT;
    *made = canceller;
    return aec_reset(canceller);
}

aec_status aec_reset(aec_canceller *canceller) {
    if (!canceller) return AEC_NULL_POINTER;
    aec_load_image(canceller->image, canceller->engine);
    canceller->voice_probability = 0;
    return AEC_OK;
}

void aec_destroy(aec_canceller *canceller) { free(canceller); }

static int64_t address_of(const float *samples) { return (int64_t)(uintptr_t)samples; }

aec_status aec_process(aec_canceller *canceller, const float *mic, const float *ref, float *out, size_t frames) {
    if (!canceller || (frames && !(mic && ref && out))) return AEC_NULL_POINTER;
    canceller->voice_probability = canceller->build->process(canceller->engine, address_of(mic), address_of(ref),
                                                             address_of(out), (int64_t)frames);
    return AEC_OK;
}

static void from_int16(const int16_t *source, float *target, size_t count) {
    for (size_t i = 0; i < count; i++) target[i] = (float)source[i] / FULL_SCALE;
}

static void to_int16(const float *source, int16_t *target, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const float sample = rintf(source[i] * FULL_SCALE);
        target[i] = (int16_t)(sample > INT16_MAX ? INT16_MAX : sample > INT16_MIN ? sample : INT16_MIN);
    }
}

aec_status aec_process_int16(aec_canceller *canceller, const int16_t *mic, const int16_t *ref, int16_t *out,
                             size_t frames) {
    if (!frames) return aec_process(canceller, NULL, NULL, NULL, 0);
    if (!canceller || !mic || !ref || !out) return AEC_NULL_POINTER;
    const size_t channels = (size_t)canceller->image->ref_channels;
    double highest = 0;
    for (size_t done = 0; done < frames; done += CONVERTED_FRAMES) {
        const size_t count = frames - done < CONVERTED_FRAMES ? frames - done : CONVERTED_FRAMES;
        float mic_part[CONVERTED_FRAMES], ref_part[MAX_REF_CHANNELS * CONVERTED_FRAMES];
        from_int16(mic + done, mic_part, count);
        from_int16(ref + done * channels, ref_part, count * channels);
        aec_process(canceller, mic_part, ref_part, mic_part, count);
        to_int16(mic_part, out + done, count);
        if (canceller->voice_probability > highest) highest = canceller->voice_probability;
    }
    canceller->voice_probability = highest;
    return AEC_OK;
}

int aec_latency_samples(const aec_canceller *canceller) {
    return canceller ? canceller->image->latency_samples : AEC_NULL_POINTER;
}

double aec_voice_probability(const aec_canceller *canceller) {
    return canceller && canceller->image->has_suppressor ? canceller->voice_probability : -1;
}

static aec_figures figures_of(const aec_canceller *canceller) {
    aec_figures figures = {0};
    canceller->build->figures(canceller->engine, &figures);
    return figures;
}

aec_status aec_get_stats(const aec_canceller *canceller, aec_stats *stats, size_t size) {
    if (!canceller || !stats) return AEC_NULL_POINTER;
    const aec_figures now = figures_of(canceller);
    const aec_stats known = {now.erle_db, now.delay_ms, now.drift_ppm, now.echo_found, (int32_t)now.state};
    memset(stats, 0, size);
    memcpy(stats, &known, size < sizeof known ? size : sizeof known);
    return AEC_OK;
}

/* Returns the end of the digits. snprintf would do, but on some systems it takes a lock. */
static char *write_number(char *text, uint32_t number) {
    if (number >= 10) text = write_number(text, number / 10);
    *text = (char)('0' + number % 10);
    return text + 1;
}

const char *aec_problem(aec_canceller *canceller) {
    if (!canceller) return NULL;
    const aec_figures now = figures_of(canceller);
    const char *sentence = aec_sentences[now.problem];
    if (!sentence) return NULL;
    char *text = canceller->problem;
    for (int64_t number = now.measured_ms; *sentence; sentence++) {
        if (*sentence == '{') {
            text = write_number(text, (uint32_t)number);
            number = now.advised_ms;
        } else if (*sentence != '}') {
            *text++ = *sentence;
        }
    }
    *text = '\0';
    return canceller->problem;
}

const char *aec_cpu_name(const aec_canceller *canceller) { return canceller ? canceller->build->name : NULL; }

const char *aec_status_message(aec_status status) {
    switch (status) {
    case AEC_OK:
        return "No error.";
    case AEC_NULL_POINTER:
        return "A pointer is null. Check that the canceller was made, and give every buffer.";
    case AEC_UNKNOWN_PRESET:
        return "There is no such preset. Use default, denoise, linear, or one that was built in with --config.";
    case AEC_UNSUPPORTED_RATE:
        return "The sample rate must be 8000, 16000, 24000, 32000, 44100 or 48000 Hz. Resample the audio.";
    case AEC_UNSUPPORTED_CHANNELS:
        return "The reference must have 1 or 2 channels. Mix further channels down.";
    case AEC_UNSUPPORTED_CPU:
        return "The environment variable AEC_CPU names no build that this processor can run. Unset it.";
    case AEC_OUT_OF_MEMORY:
        return "There is not enough memory for a canceller. Destroy those that are no longer in use.";
    }
    return "This status is not from this release of subband-aec.";
}

const char *aec_version(void) { return aec_release; }
