// The counter with one flaw, FLAW, for `busloom plugin check` to find.

#define MISCHIEF show_flaw
#include "counter.c"

static const enum {
    INVENTS,
    UNDECLARED,
    FRAGILE,
    WANTS_WHOLE_LINES,
    SENDS_WHILE_DOWN,
    RUDE,
    FORGETS_COMMANDS,
    CONFIRMS_ALL,
    NEVER_STOPS,
} flaw = FLAW;

static int32_t show_flaw(Counter *counter, const BusloomEvent *event, const char *line) {
    const BusloomHost *host = counter->host;
#define ON(wanted, kind_) if (flaw == wanted && event->kind == BUSLOOM_EVENT_##kind_)
    ON(INVENTS, LINK_UP) report_number(counter, "count", 0);
    ON(UNDECLARED, BYTES) report_number(counter, "surprise", 0);
    ON(FRAGILE, BYTES) if (event->byte_count > 1000) abort();
    ON(WANTS_WHOLE_LINES, BYTES) if (line[0] != '\0' && event->byte_count == 1) return -1;
    ON(SENDS_WHILE_DOWN, LINK_DOWN) say(counter, "bye", 0);
    ON(RUDE, LINK_UP) say(counter, "hello", 0);
    ON(FORGETS_COMMANDS, COMMAND) return 1;
    ON(CONFIRMS_ALL, COMMAND) {
        host->finish(host->context, event->command->id, BUSLOOM_STATUS_CONFIRMED, text(""));
        return 1;
    }
    ON(NEVER_STOPS, STOP) return 1;
    return 0;
}
