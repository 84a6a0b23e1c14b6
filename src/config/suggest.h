/* Finds the known word that a misspelt one most likely stands for. */
#ifndef CONFIG_SUGGEST_H
#define CONFIG_SUGGEST_H

#include <stddef.h>

/* Start with only `word` set, and offer each known word. */
struct suggestion {
    const char *word;
    const char *best; /* NULL while nothing is close */
    size_t distance;
};

void suggest_offer(struct suggestion *suggestion, const char *known);

#endif
