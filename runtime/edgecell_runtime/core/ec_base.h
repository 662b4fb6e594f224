/* What every part of the edgecell core shares. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_BASE_H
#define EC_BASE_H

#include <stdint.h>

/* On an AVR, constant tables stay in flash and need their own load instruction. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define EC_ROM PROGMEM
#define EC_ROM_I16(address) ((int16_t)pgm_read_word(address))
#define EC_ROM_I32(address) ((int32_t)pgm_read_dword(address))
#else
#define EC_ROM
#define EC_ROM_I16(address) (*(address))
#define EC_ROM_I32(address) (*(address))
#endif

/* Define EC_WITHOUT_MAP before a cell model's header to leave its learned map out of the program. The filter never
 * uses that map, and counting then reads the OCV table backwards instead. */
#ifdef EC_WITHOUT_MAP
#define EC_OPTIONAL_MAP(map) (0 ? (map) : 0)
#else
#define EC_OPTIONAL_MAP(map) (map)
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The struct of every learned map starts with such a function, which takes that struct. */
typedef void (*ec_map_fn)(const void *map, const int32_t *inputs, int32_t *outputs);

/* Evaluate a learned map of any kind. Its header gives the units of the inputs and outputs. */
static inline void ec_map_evaluate(const void *map, const int32_t *inputs, int32_t *outputs)
{
    (*(const ec_map_fn *)map)(map, inputs, outputs);
}

#ifdef __cplusplus
}
#endif

#endif
