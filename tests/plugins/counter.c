// A well-behaved plugin for a made-up device that speaks in lines. It is built from the frozen ABI 1
// header, under any NAME.
//
//   from the device   a number, which becomes `count`; or `ok`
//   to the device     `poll ADDRESS` on a shared link; `level N`, answered by `ok`; `setpoint N`

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "abi1/busloom.h"

#ifndef VERSION
#define VERSION 1
#endif
#ifndef ABI
#define ABI BUSLOOM_ABI_VERSION
#endif
#define QUOTED_(word) #word
#define QUOTED(word) QUOTED_(word)
#define ENTRY_(name) busloom_plugin_##name
#define ENTRY(name) ENTRY_(name)
#define ENTITY(key_, ...) \
    {.size = sizeof(BusloomEntity), .key = BUSLOOM_TEXT(key_), .name = BUSLOOM_TEXT(key_), __VA_ARGS__}

enum { ANSWER_US = 5000000 };

static const BusloomEntity ENTITIES[] = {
    ENTITY("count", .role = BUSLOOM_ROLE_MEASUREMENT),
    ENTITY("version", .role = BUSLOOM_ROLE_FACT),
    ENTITY("note", .kind = BUSLOOM_KIND_TEXT),
    ENTITY("level", .role = BUSLOOM_ROLE_SETTING, .max = 100),
    ENTITY("setpoint", .role = BUSLOOM_ROLE_SETTING, .max = 100, .flags = BUSLOOM_ENTITY_HELD, .refresh_ms = 200),
};
enum { ENTITY_COUNT = sizeof ENTITIES / sizeof ENTITIES[0] };

typedef struct {
    const BusloomHost *host;
    int address;
    uint64_t interval_us;
    bool up, shared, busy;
    char line[64];
    size_t length;
    struct {
        bool open, sent, held;
        uint64_t id;
        int value;
    } command;
} Counter;

static BusloomText text(const char *string) { return (BusloomText){string, strlen(string)}; }

static void report(const Counter *counter, const char *key, BusloomValue value) {
    BusloomReading readings[] = {{text(key), value}, {text("version"), {.kind = BUSLOOM_VALUE_NUMBER, .number = VERSION}}};
    counter->host->report(counter->host->context, text(""), readings, 2);
}

static void report_number(const Counter *counter, const char *key, double number) {
    report(counter, key, (BusloomValue){.kind = BUSLOOM_VALUE_NUMBER, .number = number});
}

static void say(const Counter *counter, const char *word, int number) {
    char line[32];
    int length = snprintf(line, sizeof line, "%s %d\n", word, number);
    counter->host->send(counter->host->context, (const uint8_t *)line, (size_t)length);
}

static void finish(Counter *counter, uint32_t status) {
    counter->host->finish(counter->host->context, counter->command.id, status, text(""));
    counter->command.open = counter->command.sent = false;
}

static void begin_turn(Counter *counter) {
    counter->busy = true;
    counter->host->set_timer(counter->host->context, UINT64_MAX);
    counter->host->take_bus(counter->host->context);
}

static void end_turn(Counter *counter, uint64_t now_us) {
    counter->busy = false;
    counter->host->release_bus(counter->host->context);
    counter->host->set_timer(counter->host->context, counter->shared ? now_us + counter->interval_us : UINT64_MAX);
    if (counter->command.open) begin_turn(counter);
}

static void on_turn(Counter *counter, uint64_t now_us) {
    counter->host->set_timer(counter->host->context, now_us + ANSWER_US);
    if (!counter->command.open) {
        say(counter, "poll", counter->address);
    } else if (counter->command.held) {
        say(counter, "setpoint", counter->command.value);
        finish(counter, BUSLOOM_STATUS_SENT);
        end_turn(counter, now_us);
    } else {
        say(counter, "level", counter->command.value);
        counter->command.sent = true;
    }
}

static void on_line(Counter *counter, uint64_t now_us) {
    if (counter->line[0] >= '0' && counter->line[0] <= '9') {
        report_number(counter, "count", strtol(counter->line, NULL, 10) % 1000000000);
        if (counter->shared && !counter->command.sent) end_turn(counter, now_us);
    } else if (strcmp(counter->line, "ok") == 0 && counter->command.sent) {
        report_number(counter, "level", counter->command.value);
        finish(counter, BUSLOOM_STATUS_CONFIRMED);
        end_turn(counter, now_us);
    }
}

static void on_command(Counter *counter, const BusloomCommand *command) {
    bool held = command->key.len == 8 && memcmp(command->key.ptr, "setpoint", 8) == 0;
    bool known = held || (command->key.len == 5 && memcmp(command->key.ptr, "level", 5) == 0);
    counter->command.id = command->id;
    counter->command.open = true;
    counter->command.held = held;
    counter->command.value = (int)command->value.number;
    if (!known || !counter->up) finish(counter, BUSLOOM_STATUS_REFUSED);
    if (counter->command.open && !counter->busy) begin_turn(counter);
}

// A plugin that includes this file sees each event first, with an empty line, and swallows it by giving 1.
// It then sees each line, and gives up on it by giving -1.
#ifdef MISCHIEF
static int32_t MISCHIEF(Counter *counter, const BusloomEvent *event, const char *line);
#else
#define MISCHIEF(counter, event, line) 0
#endif

static int32_t counter_event(void *instance, const BusloomEvent *event) {
    Counter *counter = instance;
    if (MISCHIEF(counter, event, "")) return 0;
    for (size_t i = 0; event->kind == BUSLOOM_EVENT_BYTES && i < event->byte_count; i++) {
        if (event->bytes[i] == '\n') {
            counter->line[counter->length] = '\0';
            counter->length = 0;
            if (MISCHIEF(counter, event, counter->line) < 0) return 1;
            on_line(counter, event->now_us);
        } else if (counter->length < sizeof counter->line - 1) {
            counter->line[counter->length++] = (char)event->bytes[i];
        }
    }
    switch (event->kind) {
    case BUSLOOM_EVENT_LINK_UP:
        counter->up = true;
        counter->shared = event->link_flags & BUSLOOM_LINK_SHARED;
        if (counter->shared) begin_turn(counter);
        break;
    case BUSLOOM_EVENT_TURN: on_turn(counter, event->now_us); break;
    case BUSLOOM_EVENT_COMMAND: on_command(counter, event->command); break;
    case BUSLOOM_EVENT_TIMER:
        if (counter->command.sent) finish(counter, BUSLOOM_STATUS_UNKNOWN);
        counter->busy ? end_turn(counter, event->now_us) : begin_turn(counter);
        break;
    case BUSLOOM_EVENT_LINK_DOWN:
    case BUSLOOM_EVENT_STOP:
        if (counter->command.open) finish(counter, BUSLOOM_STATUS_UNKNOWN);
        counter->up = counter->shared = false;
        end_turn(counter, event->now_us);
        if (event->kind == BUSLOOM_EVENT_STOP) counter->host->done(counter->host->context);
        break;
    default: break;
    }
    return 0;
}

static void *counter_open(const BusloomHost *host, const BusloomSetup *setup) {
    Counter *counter = calloc(1, sizeof *counter);
    if (counter == NULL) return NULL;
    char options[32] = "";
    snprintf(options, sizeof options, "%.*s", (int)setup->options.len, setup->options.ptr);
    sscanf(options, "{\"address\":%d", &counter->address);
    counter->host = host;
    counter->interval_us = setup->interval_ms * UINT64_C(1000);
    for (size_t i = 0; i < ENTITY_COUNT; i++) host->declare(host->context, text(""), &ENTITIES[i]);
    return counter;
}

static const BusloomFunctions DRIVER = {sizeof DRIVER, counter_open, counter_event, free};

static const BusloomOption ADDRESS = {
    .size = sizeof ADDRESS,
    .flags = BUSLOOM_OPTION_FLAG_ADDRESS,
    .name = BUSLOOM_TEXT("address"),
    .fallback = BUSLOOM_TEXT("1"),
    .min = 1,
    .max = 9,
};

static const BusloomPlugin PLUGIN = {
    .size = sizeof PLUGIN,
    .abi_version = ABI,
    .name = BUSLOOM_TEXT(QUOTED(NAME)),
    .version = BUSLOOM_TEXT(QUOTED(VERSION)),
    .summary = BUSLOOM_TEXT("A counter for tests"),
    .bit_rate = 9600,
    .interval_ms = 50,
    .driver = &DRIVER,
    .options = &ADDRESS,
    .option_count = 1,
    .catalogue = ENTITIES,
    .catalogue_count = ENTITY_COUNT,
};

const BusloomPlugin *ENTRY(NAME)(void) { return &PLUGIN; }
