// The counter, except that it misbehaves in the way that a line from the device names.

#define MISCHIEF misbehave
#include "counter.c"

#include <math.h>
#include <sys/socket.h>
#include <unistd.h>

// A worker's socket is its first descriptor after the standard ones.
enum { SOCKET = 3 };

// What it does at each event until a link opens.
static enum { BEHAVE, FLOOD, SPIN } habit;

static void write_to_socket(const void *bytes, size_t count) {
    if (write(SOCKET, bytes, count) < 0) abort();
}

// It stops by itself at 1 GiB, in case no limit holds.
static void leak(void) {
    int mebibytes = 0;
    for (char *volatile block; mebibytes < 1024 && (block = malloc(1 << 20)) != NULL; mebibytes++) *block = 1;
    fprintf(stderr, "ran out after %d MiB", mebibytes);
    abort();
}

static void report_nonsense(const Counter *counter) {
    report_number(counter, "undeclared", 1);
    report_number(counter, "count", NAN);
    report_number(counter, "count", INFINITY);
    report(counter, "count", (BusloomValue){.kind = BUSLOOM_VALUE_TEXT, .text = text("many")});
    counter->host->finish(counter->host->context, 987654321, BUSLOOM_STATUS_CONFIRMED, text(""));
    char long_note[2000] = "a\nb\x1b\xff";
    memset(long_note + 5, 'x', sizeof long_note - 6);
    report(counter, "note", (BusloomValue){.kind = BUSLOOM_VALUE_TEXT, .text = text(long_note)});
}

// Postcard for `Acted { instance, 0, [BadFrame] }` and `Broken { instance, "" }`, for a handle that is nobody's.
static const uint8_t STRANGE_HANDLE[] = {7, 0, 0, 0, 5, 0xFF, 0xFF, 0x7F, 0, 1, 10, 5, 0, 0, 0, 6, 0xFF, 0xFF, 0x7F, 0};

static int32_t misbehave(Counter *counter, const BusloomEvent *event, const char *line) {
    const BusloomHost *host = counter->host;
    static uint8_t zeros[8192];
    if (event->kind == BUSLOOM_EVENT_LINK_UP) habit = BEHAVE;
#define ON(word) if (strcmp(line, word) == 0)
    ON("crash") *(volatile int *)16 = 1;
    ON("exit") exit(3);
    ON("give up") return -1;
    ON("hang") for (volatile unsigned turns = 0;;) turns++;
    ON("sleep") for (;;) sleep(1000);
    ON("leak") leak();
    ON("flood") habit = FLOOD;
    ON("spin") habit = SPIN;
    ON("burst") for (int i = 0; i < 100000; i++) host->bad_frame(host->context);
    ON("shout") for (;;) puts("shouting");
    ON("forge") {
        fputs("\n2026-01-01T00:00:00Z ERROR forged line\n", stderr);
        abort();
    }
    ON("bad key") host->declare(host->context, text(""), &(BusloomEntity)ENTITY("a/#", .precision = 0));
    ON("bad child") host->report(host->context, text("../status"), NULL, 0);
    ON("long send") host->send(host->context, zeros, sizeof zeros);
    ON("nonsense") report_nonsense(counter);
    ON("deaf") if (shutdown(SOCKET, SHUT_RD) == 0) sleep(1000);
    ON("junk") write_to_socket("\3\0\0\0\377\377\377", 7);
    ON("huge") write_to_socket("\377\377\377\177", 4);
    ON("strange handle") write_to_socket(STRANGE_HANDLE, sizeof STRANGE_HANDLE);
    for (int i = 0; habit == FLOOD && i < 5000; i++) host->log(host->context, BUSLOOM_LOG_WARN, text("flooding"));
    if (habit == BEHAVE) return 0;
    host->set_timer(host->context, habit == FLOOD ? event->now_us + 1000 : 0);
    return event->kind == BUSLOOM_EVENT_TIMER;
}
