// The counter, spoilt in the way that the macro given to the compiler names.

#include "counter.c"

#ifdef CRASH_WHILE_LOADING
__attribute__((constructor)) static void crash(void) { *(volatile int *)16 = 1; }
#endif

#ifdef MISSING_SYMBOL
void busloom_nowhere(void);
void call_nowhere(void) { busloom_nowhere(); }
#endif

// For a file named libbusloom_blank.so.
const BusloomPlugin *busloom_plugin_blank(void) { return NULL; }

// For a file named libbusloom_alias.so.
const BusloomPlugin *busloom_plugin_alias(void) { return &PLUGIN; }
