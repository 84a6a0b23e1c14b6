/* Declares wrapped_NAME, which the linker puts in place of NAME, and real_NAME. Every such function
 * is also listed in sim.am. */
#ifndef SIM_WRAP_H
#define SIM_WRAP_H

#define WRAP(name)                                                                                 \
    __typeof__(name) real_##name __asm__("__real_" #name);                                         \
    __typeof__(name) wrapped_##name __asm__("__wrap_" #name)

#endif
