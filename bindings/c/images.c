/* Makes a new engine from one of the images that are built in. */
#include <string.h>

#include "internal.h"

aec_status aec_find_image(const char *preset, int sample_rate, int ref_channels, const aec_image **found) {
    bool has_preset = false, has_rate = false;
    for (const aec_image *image = aec_images; image->preset; image++) {
        if (strcmp(image->preset, preset) != 0) continue;
        has_preset = true;
        if (image->sample_rate != sample_rate) continue;
        has_rate = true;
        if (image->ref_channels != ref_channels) continue;
        *found = image;
        return AEC_OK;
    }
    return has_rate ? AEC_UNSUPPORTED_CHANNELS : has_preset ? AEC_UNSUPPORTED_RATE : AEC_UNKNOWN_PRESET;
}

void aec_load_image(const aec_image *image, unsigned char *memory) {
    const unsigned char *tables = (const unsigned char *)aec_tables;
    /* This also makes the system provide every page now, and not later on the audio thread. */
    memset(memory, 0, image->size);
    for (size_t i = 0; i < image->copy_count; i++) {
        const aec_copy *copy = &image->copies[i];
        memcpy(memory + copy->at, tables + copy->from, copy->size);
    }
    for (size_t i = 0; i < image->pointer_count; i++) {
        const aec_pointer *pointer = &image->pointers[i];
        const unsigned char *target = (pointer->is_to_tables ? tables : memory) + pointer->to;
        memcpy(memory + pointer->at, &target, sizeof target);
    }
}

const char *aec_preset_name(size_t index) {
    for (size_t i = 0; aec_presets[i]; i++) {
        if (i == index) return aec_presets[i];
    }
    return NULL;
}
