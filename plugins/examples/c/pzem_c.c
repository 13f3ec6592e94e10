// Peacefair PZEM-004T v3 and PZEM-016 AC energy meters, which speak a little Modbus RTU.
//
//   cc -shared -fPIC -O2 -I plugin-api/include -o libbusloom_pzem_c.so plugins/examples/c/pzem_c.c

#include <busloom.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define TEXT(literal) ((BusloomText)BUSLOOM_TEXT(literal))
#define ENTITY(key_, name_, ...) \
    {.size = sizeof(BusloomEntity), .key = BUSLOOM_TEXT(key_), .name = BUSLOOM_TEXT(name_), __VA_ARGS__}

enum { READ_SETTINGS = 3, READ_INPUTS = 4, WRITE_SETTING = 6, LIMIT_REGISTER = 1, INPUT_COUNT = 10 };
// Modbus wants a gap between frames. After so many unanswered polls the meter counts as absent.
enum { GAP_US = 5000, TIMEOUT_US = 500000, ABSENT_PAUSE_US = 10000000, MISSES = 3 };
enum { ALARM = 6, LIMIT = 7 };

static const BusloomEntity ENTITIES[] = {
    ENTITY("ac_input_voltage", "Voltage", .quantity = BUSLOOM_QUANTITY_VOLTAGE, .precision = 1),
    ENTITY("ac_input_current", "Current", .quantity = BUSLOOM_QUANTITY_CURRENT, .precision = 3),
    ENTITY("ac_input_power", "Power", .quantity = BUSLOOM_QUANTITY_POWER, .precision = 1),
    ENTITY("ac_input_energy", "Energy", .quantity = BUSLOOM_QUANTITY_ENERGY, .precision = 3,
           .role = BUSLOOM_ROLE_COUNTER),
    ENTITY("ac_input_frequency", "Frequency", .quantity = BUSLOOM_QUANTITY_FREQUENCY, .precision = 1),
    ENTITY("ac_input_power_factor", "Power factor", .quantity = BUSLOOM_QUANTITY_POWER_FACTOR, .precision = 2),
    [ALARM] = ENTITY("power_alarm", "Power alarm", .kind = BUSLOOM_KIND_BOOLEAN, .flags = BUSLOOM_ENTITY_PROBLEM),
    [LIMIT] = ENTITY("power_alarm_limit", "Alarm limit", .quantity = BUSLOOM_QUANTITY_POWER,
                     .role = BUSLOOM_ROLE_SETTING, .min = 1, .max = 23000, .flags = BUSLOOM_ENTITY_WEARS_FLASH),
};

// For each entity but the limit: its first input register, whether a high word follows, and the divisor.
static const struct {
    int first;
    bool wide;
    double divisor;
} READINGS[LIMIT] = {
    {0, false, 10}, {1, true, 1000}, {3, true, 10}, {5, true, 1000}, {7, false, 10}, {8, false, 100}, {9, false, 1},
};

static const BusloomText SELF = BUSLOOM_TEXT("");

// What the driver is waiting for. A turn goes through them in this order, and a poll skips the write.
typedef enum { LINK, POLL_TIME, TURN, FIRST_GAP, WRITE_TO_PASS, INPUTS, SECOND_GAP, SETTINGS } Awaited;

typedef struct {
    const BusloomHost *host;
    uint8_t address;
    uint64_t interval_us, due_us;
    Awaited awaited;
    int misses;
    uint8_t arrived[5 + 2 * INPUT_COUNT];  // The latest bytes, the newest last.
    uint16_t inputs[INPUT_COUNT];
    struct {
        bool open, sent;
        uint64_t id, expires_us;
        uint16_t watts;
    } write;
} Meter;

// Modbus's CRC-16. Over a frame that ends in its own CRC it is 0.
static uint16_t crc(const uint8_t *bytes, size_t count) {
    uint16_t sum = 0xFFFF;
    while (count--) {
        sum ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) sum = sum & 1 ? (sum >> 1) ^ 0xA001 : sum >> 1;
    }
    return sum;
}

static void await(Meter *meter, Awaited awaited, uint64_t until_us) {
    meter->awaited = awaited;
    meter->host->set_timer(meter->host->context, until_us);
}

static void request(Meter *meter, uint8_t function, uint16_t reg, uint16_t value) {
    uint8_t frame[8] = {meter->address, function, reg >> 8, reg & 0xFF, value >> 8, value & 0xFF};
    uint16_t sum = crc(frame, 6);
    frame[6] = sum & 0xFF;
    frame[7] = sum >> 8;
    memset(meter->arrived, 0, sizeof meter->arrived);
    meter->host->send(meter->host->context, frame, sizeof frame);
}

// Copies the registers if the latest bytes are this answer. Whatever came before it does not matter.
static bool answer(const Meter *meter, uint8_t function, size_t count, uint16_t *registers) {
    size_t length = 5 + 2 * count;
    const uint8_t *frame = meter->arrived + sizeof meter->arrived - length;
    if (frame[0] != meter->address || frame[1] != function || frame[2] != 2 * count || crc(frame, length) != 0) {
        return false;
    }
    for (size_t i = 0; i < count; i++) registers[i] = (uint16_t)(frame[3 + 2 * i] << 8 | frame[4 + 2 * i]);
    return true;
}

static void finish(Meter *meter, uint32_t status, BusloomText reason) {
    meter->host->finish(meter->host->context, meter->write.id, status, reason);
    meter->write.open = meter->write.sent = false;
}

static void report(const Meter *meter, uint16_t limit) {
    BusloomReading readings[COUNT(ENTITIES)];
    for (size_t i = 0; i < COUNT(ENTITIES); i++) {
        double number = limit;
        if (i != LIMIT) {
            const uint16_t *words = &meter->inputs[READINGS[i].first];
            number = (words[0] + (READINGS[i].wide ? 65536.0 * words[1] : 0)) / READINGS[i].divisor;
        }
        BusloomValue value = {.kind = BUSLOOM_VALUE_NUMBER, .number = number};
        if (i == ALARM) value = (BusloomValue){.kind = BUSLOOM_VALUE_BOOLEAN, .number = number != 0};
        readings[i] = (BusloomReading){ENTITIES[i].key, value};
    }
    meter->host->report(meter->host->context, SELF, readings, COUNT(readings));
}

// A command that came meanwhile goes ahead of the next poll.
static void end_turn(Meter *meter, uint64_t now_us) {
    meter->host->release_bus(meter->host->context);
    await(meter, POLL_TIME, meter->write.open ? now_us : meter->due_us);
}

static void on_byte(Meter *meter, uint8_t byte, uint64_t now_us) {
    memmove(meter->arrived, meter->arrived + 1, sizeof meter->arrived - 1);
    meter->arrived[sizeof meter->arrived - 1] = byte;
    uint16_t limit;
    if (meter->awaited == INPUTS && answer(meter, READ_INPUTS, INPUT_COUNT, meter->inputs)) {
        await(meter, SECOND_GAP, now_us + GAP_US);
    } else if (meter->awaited == SETTINGS && answer(meter, READ_SETTINGS, 1, &limit)) {
        meter->misses = 0;
        report(meter, limit);
        if (meter->write.sent && limit == meter->write.watts) finish(meter, BUSLOOM_STATUS_CONFIRMED, TEXT(""));
        if (meter->write.sent) finish(meter, BUSLOOM_STATUS_FAILED, TEXT("the device kept another value"));
        end_turn(meter, now_us);
    }
}

static void on_silence(Meter *meter, uint64_t now_us) {
    BusloomText reason = TEXT("no valid answer. Check the meter's mains supply, its address and the wiring.");
    if (meter->write.sent) finish(meter, BUSLOOM_STATUS_UNKNOWN, reason);
    if (meter->misses < MISSES) meter->misses++;
    if (meter->misses == MISSES) meter->host->offline(meter->host->context, SELF, reason);
    meter->due_us = now_us + (meter->misses == MISSES ? ABSENT_PAUSE_US : TIMEOUT_US);
    end_turn(meter, now_us);
}

static void on_timer(Meter *meter, uint64_t now_us) {
    if (meter->write.open && !meter->write.sent && now_us > meter->write.expires_us) {
        finish(meter, BUSLOOM_STATUS_REFUSED, TEXT("the link was busy for too long"));
    }
    if (meter->awaited == POLL_TIME) {
        meter->due_us = now_us + meter->interval_us;
        await(meter, TURN, UINT64_MAX);
        meter->host->take_bus(meter->host->context);
    } else if (meter->awaited == FIRST_GAP && meter->write.open) {
        // The answer repeats the request, just as an adapter's echo does. Let it pass, and read back.
        request(meter, WRITE_SETTING, LIMIT_REGISTER, meter->write.watts);
        meter->write.sent = true;
        await(meter, WRITE_TO_PASS, now_us + TIMEOUT_US);
    } else if (meter->awaited == FIRST_GAP || meter->awaited == WRITE_TO_PASS) {
        request(meter, READ_INPUTS, 0, INPUT_COUNT);
        await(meter, INPUTS, now_us + TIMEOUT_US);
    } else if (meter->awaited == SECOND_GAP) {
        request(meter, READ_SETTINGS, LIMIT_REGISTER, 1);
        await(meter, SETTINGS, now_us + TIMEOUT_US);
    } else if (meter->awaited == INPUTS || meter->awaited == SETTINGS) {
        on_silence(meter, now_us);
    }
}

static void on_command(Meter *meter, const BusloomCommand *command, uint64_t now_us) {
    BusloomText key = ENTITIES[LIMIT].key;
    meter->write.id = command->id;
    if (command->child.len != 0 || command->key.len != key.len || memcmp(command->key.ptr, key.ptr, key.len) != 0) {
        finish(meter, BUSLOOM_STATUS_REFUSED, TEXT("the meter has no such setting"));
    } else if (meter->awaited == LINK) {
        finish(meter, BUSLOOM_STATUS_REFUSED, TEXT("the link is closed"));
    } else {
        meter->write.open = true;
        meter->write.expires_us = command->expires_us;
        meter->write.watts = (uint16_t)command->value.number;
        if (meter->awaited == POLL_TIME) await(meter, POLL_TIME, now_us);
    }
}

static int32_t meter_event(void *instance, const BusloomEvent *event) {
    Meter *meter = instance;
    switch (event->kind) {
    case BUSLOOM_EVENT_LINK_UP: await(meter, POLL_TIME, event->now_us); break;
    case BUSLOOM_EVENT_TURN: await(meter, FIRST_GAP, event->now_us + GAP_US); break;
    case BUSLOOM_EVENT_TIMER: on_timer(meter, event->now_us); break;
    case BUSLOOM_EVENT_COMMAND: on_command(meter, event->command, event->now_us); break;
    case BUSLOOM_EVENT_BYTES:
        for (size_t i = 0; i < event->byte_count; i++) on_byte(meter, event->bytes[i], event->now_us);
        break;
    case BUSLOOM_EVENT_LINK_DOWN:
    case BUSLOOM_EVENT_STOP:
        if (meter->write.open) {
            finish(meter, meter->write.sent ? BUSLOOM_STATUS_UNKNOWN : BUSLOOM_STATUS_REFUSED, TEXT("interrupted"));
        }
        meter->host->release_bus(meter->host->context);
        await(meter, LINK, UINT64_MAX);
        if (event->kind == BUSLOOM_EVENT_STOP) meter->host->done(meter->host->context);
        break;
    default: break;
    }
    return 0;
}

static void *meter_open(const BusloomHost *host, const BusloomSetup *setup) {
    Meter *meter = calloc(1, sizeof *meter);
    if (meter == NULL) return NULL;
    meter->host = host;
    meter->interval_us = setup->interval_ms * UINT64_C(1000);
    // The agent has checked the options, so they read {"address":N} and have no other digits.
    for (size_t i = 0; i < setup->options.len; i++) {
        char digit = setup->options.ptr[i];
        if (digit >= '0' && digit <= '9') meter->address = (uint8_t)(meter->address * 10 + digit - '0');
    }
    BusloomIdentity identity = {.size = sizeof identity, .manufacturer = TEXT("Peacefair"), .model = TEXT("PZEM")};
    host->identify(host->context, SELF, &identity);
    for (size_t i = 0; i < COUNT(ENTITIES); i++) host->declare(host->context, SELF, &ENTITIES[i]);
    return meter;
}

static const BusloomFunctions DRIVER = {.size = sizeof DRIVER, .open = meter_open, .event = meter_event, .close = free};

static const BusloomOption ADDRESS = {
    .size = sizeof ADDRESS,
    .kind = BUSLOOM_OPTION_INTEGER,
    .flags = BUSLOOM_OPTION_FLAG_ADDRESS,
    .name = BUSLOOM_TEXT("address"),
    .help = BUSLOOM_TEXT("Its Modbus address"),
    .fallback = BUSLOOM_TEXT("1"),
    .min = 1,
    .max = 247,
};

static const BusloomPlugin PLUGIN = {
    .size = sizeof PLUGIN,
    .abi_version = BUSLOOM_ABI_VERSION,
    .name = BUSLOOM_TEXT("pzem_c"),
    .version = BUSLOOM_TEXT("1.0.0"),
    .summary = BUSLOOM_TEXT("Peacefair PZEM-004T v3 and PZEM-016 energy meters"),
    .medium = BUSLOOM_MEDIUM_BYTES,
    .bit_rate = 9600,
    .interval_ms = 1000,
    .driver = &DRIVER,
    .options = &ADDRESS,
    .option_count = 1,
    .catalogue = ENTITIES,
    .catalogue_count = COUNT(ENTITIES),
};

const BusloomPlugin *busloom_plugin_pzem_c(void) { return &PLUGIN; }
