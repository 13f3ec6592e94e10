// The busloom plugin interface. SPDX-License-Identifier: MIT OR Apache-2.0
// ABI 1 as it was released. Tests hold the agent to this copy: never edit it.
//
// A plugin is libbusloom_<name>.so with one function, busloom_plugin_<name>, that returns a
// BusloomPlugin. Its driver does no I/O: it is handed each BusloomEvent and answers through a BusloomHost.
//
// A struct that begins with `size` only ever grows at its end; fields past `size` count as zero. In an
// array of such structs every element has the same size. Ignore values that you do not know.

#ifndef BUSLOOM_H
#define BUSLOOM_H

#include <stddef.h>
#include <stdint.h>

// Initialises a BusloomText from a string literal.
#define BUSLOOM_TEXT(literal) {(literal), sizeof(literal) - 1}

// The version of this interface. An agent loads every plugin whose version is not above its own.
#define BUSLOOM_ABI_VERSION 1

// The value is not known. Never report 0 for that.
#define BUSLOOM_VALUE_NULL 0

// `number` holds a quantity, the code of a choice, or a bit mask.
#define BUSLOOM_VALUE_NUMBER 1

// `number` is 0 or 1.
#define BUSLOOM_VALUE_BOOLEAN 2

// `text` holds the value.
#define BUSLOOM_VALUE_TEXT 3

// A number in the unit of `quantity`.
#define BUSLOOM_KIND_NUMBER 0

// On or off.
#define BUSLOOM_KIND_BOOLEAN 1

// One of `choices`, reported and commanded by its code.
#define BUSLOOM_KIND_CHOICE 2

// Any number of `choices` at once, reported as a bit mask. Read-only.
#define BUSLOOM_KIND_FLAGS 3

// Free text. Read-only.
#define BUSLOOM_KIND_TEXT 4

// An action without a value. Its role is `BUSLOOM_ROLE_SETTING`.
#define BUSLOOM_KIND_BUTTON 5

// None of the others: the entity's `unit` applies, which may be empty.
#define BUSLOOM_QUANTITY_OTHER 0

// V.
#define BUSLOOM_QUANTITY_VOLTAGE 1

// A.
#define BUSLOOM_QUANTITY_CURRENT 2

// W.
#define BUSLOOM_QUANTITY_POWER 3

// VA.
#define BUSLOOM_QUANTITY_APPARENT_POWER 4

// var.
#define BUSLOOM_QUANTITY_REACTIVE_POWER 5

// kWh.
#define BUSLOOM_QUANTITY_ENERGY 6

// Ah.
#define BUSLOOM_QUANTITY_CHARGE 7

// Hz.
#define BUSLOOM_QUANTITY_FREQUENCY 8

// °C.
#define BUSLOOM_QUANTITY_TEMPERATURE 9

// %.
#define BUSLOOM_QUANTITY_PERCENT 10

// % of a battery's capacity.
#define BUSLOOM_QUANTITY_STATE_OF_CHARGE 11

// s.
#define BUSLOOM_QUANTITY_DURATION 12

// A ratio from -1 to 1.
#define BUSLOOM_QUANTITY_POWER_FACTOR 13

// W/m².
#define BUSLOOM_QUANTITY_IRRADIANCE 14

// How things are now. Long-term statistics of it make sense.
#define BUSLOOM_ROLE_MEASUREMENT 0

// A total that only rises and is never negative. The agent doubts a drop or a leap.
#define BUSLOOM_ROLE_COUNTER 1

// A total that starts again from 0 now and then, such as the day's yield.
#define BUSLOOM_ROLE_RESETTING_COUNTER 2

// A figure that needs no statistics: a rating, a record, yesterday's yield.
#define BUSLOOM_ROLE_FACT 3

// Takes commands, where the configuration allows.
#define BUSLOOM_ROLE_SETTING 4

// On the device's first screen.
#define BUSLOOM_PROMINENCE_PRIMARY 0

// Under diagnostics, or under configuration.
#define BUSLOOM_PROMINENCE_DETAIL 1

// Published, but disabled in Home Assistant until the user enables it.
#define BUSLOOM_PROMINENCE_HIDDEN 2

// A write wears flash: the agent skips unchanged values and keeps a daily budget.
#define BUSLOOM_ENTITY_WEARS_FLASH 1

// Writable only for a user who names this key.
#define BUSLOOM_ENTITY_DANGEROUS 2

// A value can do harm and the device states no range: writable only once the user gives `limits`.
#define BUSLOOM_ENTITY_NEEDS_LIMITS 4

// A setpoint that the agent repeats every `refresh_ms` and returns to `safe` when control ends.
#define BUSLOOM_ENTITY_HELD 8

// A boolean that means trouble when it is on.
#define BUSLOOM_ENTITY_PROBLEM 16

// With `source`: integrate the power's negative part instead of its positive part.
#define BUSLOOM_ENTITY_NEGATIVE_PART 32

// Somebody asked for this.
#define BUSLOOM_CAUSE_USER 0

// The agent repeats a held value. Finishing it as refused or failed ends the hold.
#define BUSLOOM_CAUSE_REFRESH 1

// The agent returns a held setting to its safe value, as it also does whenever the device comes online.
#define BUSLOOM_CAUSE_RELEASE 2

// The value was read back, or acknowledged with the value.
#define BUSLOOM_STATUS_CONFIRMED 0

// It was sent, and the protocol gives no answer.
#define BUSLOOM_STATUS_SENT 1

// Nothing was written.
#define BUSLOOM_STATUS_REFUSED 2

// The device said no, or kept another value.
#define BUSLOOM_STATUS_FAILED 3

// It was sent, and no answer came.
#define BUSLOOM_STATUS_UNKNOWN 4

// The link is open. `link_flags` is set. Nothing may be sent before this.
#define BUSLOOM_EVENT_LINK_UP 0

// The link has closed, and any turn on the bus has ended. Finish the open command.
#define BUSLOOM_EVENT_LINK_DOWN 1

// `bytes` arrived, cut anywhere. On a shared link they go only to the driver whose turn it is.
#define BUSLOOM_EVENT_BYTES 2

// `frame` arrived. Every driver on the link gets every frame.
#define BUSLOOM_EVENT_FRAME 3

// The time given to `set_timer` has come.
#define BUSLOOM_EVENT_TIMER 4

// The turn asked for with `take_bus` has begun.
#define BUSLOOM_EVENT_TURN 5

// `command` is to be carried out and finished.
#define BUSLOOM_EVENT_COMMAND 6

// Send any last words, then call `done`. After 2 s the instance is closed regardless.
#define BUSLOOM_EVENT_STOP 7

// Other configured devices use this link too.
#define BUSLOOM_LINK_SHARED 1

// The link is a plain TCP connection.
#define BUSLOOM_LINK_TCP 2

// Something is broken.
#define BUSLOOM_LOG_ERROR 0

// The user should look at this.
#define BUSLOOM_LOG_WARN 1

// Worth knowing.
#define BUSLOOM_LOG_INFO 2

// For a driver's author.
#define BUSLOOM_LOG_DEBUG 3

// A whole number from `min` to `max`.
#define BUSLOOM_OPTION_INTEGER 0

// True or false.
#define BUSLOOM_OPTION_BOOLEAN 1

// Text; one of `words` where there are any.
#define BUSLOOM_OPTION_TEXT 2

// The configuration must give this option.
#define BUSLOOM_OPTION_FLAG_REQUIRED 1

// This option tells devices on one link apart. A plugin without such an option cannot share a link.
#define BUSLOOM_OPTION_FLAG_ADDRESS 2

// A stream of bytes: a serial port, or TCP.
#define BUSLOOM_MEDIUM_BYTES 0

// CAN frames.
#define BUSLOOM_MEDIUM_CAN 1

// No parity bit.
#define BUSLOOM_PARITY_NONE 0

// Even parity.
#define BUSLOOM_PARITY_EVEN 1

// Odd parity.
#define BUSLOOM_PARITY_ODD 2

// UTF-8 text. It need not end in NUL, and `ptr` may be NULL when `len` is 0. Never grows.
typedef struct BusloomText {
  // The first byte.
  const char *ptr;
  // The number of bytes.
  size_t len;
} BusloomText;

// A classic CAN data frame. Never grows.
typedef struct BusloomCanFrame {
  // The identifier, 11 or 29 bits.
  uint32_t id;
  // 1 for a 29-bit identifier.
  uint8_t extended;
  // The number of bytes in `data`, 0 to 8.
  uint8_t len;
  // The payload.
  uint8_t data[8];
} BusloomCanFrame;

// Who a device is. Empty text leaves a field as it was.
typedef struct BusloomIdentity {
  // `sizeof(BusloomIdentity)`.
  uint32_t size;
  // The device goes offline after this long without a report. 0 leaves it as it was: at first, three
  // intervals and at least 10 s.
  uint32_t silence_ms;
  // Who made it.
  struct BusloomText manufacturer;
  // The product's name.
  struct BusloomText model;
  // Its serial number.
  struct BusloomText serial;
  // Its firmware version.
  struct BusloomText firmware;
} BusloomIdentity;

// A word for a code of a choice, or for a bit of a mask. Never grows.
typedef struct BusloomChoice {
  // The code; for flags, the number of the bit (0 to 52). Several codes may share a word.
  int64_t code;
  // In `snake_case`. `none`, `unlisted` and `code_…` are reserved.
  struct BusloomText word;
} BusloomChoice;

// What a value means. Fields left at zero have sensible defaults.
typedef struct BusloomEntity {
  // `sizeof(BusloomEntity)`.
  uint32_t size;
  // One of `BUSLOOM_KIND_*`.
  uint32_t kind;
  // In `snake_case`, at most 64 bytes, and not `time`. It is the entity's lasting identity.
  struct BusloomText key;
  // The name that people see, such as "Battery voltage".
  struct BusloomText name;
  // One of `BUSLOOM_QUANTITY_*`.
  uint32_t quantity;
  // The decimals that the device resolves, at most 6. Values are rounded to them.
  uint32_t precision;
  // The unit, for `BUSLOOM_QUANTITY_OTHER` only.
  struct BusloomText unit;
  // One of `BUSLOOM_ROLE_*`.
  uint32_t role;
  // One of `BUSLOOM_PROMINENCE_*`.
  uint32_t prominence;
  // Any of `BUSLOOM_ENTITY_*`.
  uint32_t flags;
  // How long a reported value stays true. 0: as long as the device's `silence_ms`.
  uint32_t lifetime_ms;
  // The least value that a numeric setting takes.
  double min;
  // The greatest value that a numeric setting takes.
  double max;
  // Commands must be multiples of this. 0: one unit of the last decimal.
  double step;
  // The words of a choice or of flags.
  const struct BusloomChoice *choices;
  // The number of `choices`, at most 512.
  size_t choice_count;
  // For a held setting, the value to return to: 0 or 1 for a boolean, NaN for null.
  double safe;
  // For a held setting, the time between repeats.
  uint32_t refresh_ms;
  // For an energy counter that the agent integrates, the key of a power entity of the same device.
  // The driver reports nothing for the counter itself.
  struct BusloomText source;
} BusloomEntity;

// The value of an entity. Never grows.
typedef struct BusloomValue {
  // One of `BUSLOOM_VALUE_*`.
  uint32_t kind;
  // In the unit of the entity's quantity.
  double number;
  // At most 255 bytes.
  struct BusloomText text;
} BusloomValue;

// A value with the key of its entity. Never grows.
typedef struct BusloomReading {
  // The key of an entity that has been declared.
  struct BusloomText key;
  // What the device reported.
  struct BusloomValue value;
} BusloomReading;

// What a driver can do. Call these only from inside `open` and `event`, on that thread, with `context`
// first. None of them calls back into the driver, and each copies what it is given.
//
// `child` names a device: empty for the configured one, or a `snake_case` name such as `module_3`.
// A child exists from its first mention.
typedef struct BusloomHost {
  // `sizeof(BusloomHost)`.
  uint32_t size;
  // The first argument of each function.
  void *context;
  // Asks for a turn on the link; `BUSLOOM_EVENT_TURN` follows. On a shared link, bytes are sent and
  // received only during a turn. Drivers with an open command are served first.
  void (*take_bus)(void *context);
  // Ends the turn, or withdraws the request. A turn that lasts 15 s is ended by the agent.
  void (*release_bus)(void *context);
  // Sends at most 4096 bytes.
  void (*send)(void *context, const uint8_t *bytes, size_t count);
  // Sends a CAN frame.
  void (*send_frame)(void *context, const struct BusloomCanFrame *frame);
  // Closes the link and opens it again, for every driver on it.
  void (*reconnect)(void *context);
  // Sets the instance's one timer, on the clock of `now_us`. `UINT64_MAX` cancels it.
  void (*set_timer)(void *context, uint64_t at_us);
  // Says who a device is.
  void (*identify)(void *context, struct BusloomText child, const struct BusloomIdentity *identity);
  // Adds an entity to a device, or replaces the one with the same key.
  void (*declare)(void *context, struct BusloomText child, const struct BusloomEntity *entity);
  // Reports values from a frame that passed its checksum. Any report, even an empty one, shows that
  // the device is online.
  void (*report)(void *context, struct BusloomText child, const struct BusloomReading *readings, size_t count);
  // Says that a device is not there, with the cause and the cure. All its values become null.
  void (*offline)(void *context, struct BusloomText child, struct BusloomText reason);
  // Gives a command its one result, a `BUSLOOM_STATUS_*`. Report the value read back first.
  void (*finish)(void *context, uint64_t id, uint32_t status, struct BusloomText reason);
  // Counts a frame that failed its check.
  void (*bad_frame)(void *context);
  // Logs a line at a `BUSLOOM_LOG_*` level. The agent drops repeats.
  void (*log)(void *context, uint32_t level, struct BusloomText message);
  // For a probe: a device is there. `options` is the JSON object that its driver needs.
  void (*found)(void *context, struct BusloomText description, struct BusloomText options);
  // The instance has nothing more to do: a driver after `BUSLOOM_EVENT_STOP`, a probe at its end.
  void (*done)(void *context);
} BusloomHost;

// What an instance is opened with.
typedef struct BusloomSetup {
  // `sizeof(BusloomSetup)`.
  uint32_t size;
  // The time from one poll to the next. 0: as fast as the protocol allows.
  uint32_t interval_ms;
  // The same for instances on the same link, and different for all others.
  uint64_t link_id;
  // The options that the user gave, as a JSON object without white space between its tokens.
  struct BusloomText options;
} BusloomSetup;

// A write whose type, range and step have been checked. A driver has at most one open at a time.
typedef struct BusloomCommand {
  // `sizeof(BusloomCommand)`.
  uint32_t size;
  // One of `BUSLOOM_CAUSE_*`.
  uint32_t cause;
  // To be passed to `finish`.
  uint64_t id;
  // A write that has not begun by this time, on the clock of `now_us`, must be refused.
  uint64_t expires_us;
  // The child device; empty for the configured device.
  struct BusloomText child;
  // The setting.
  struct BusloomText key;
  // The value wanted. Null for a button.
  struct BusloomValue value;
} BusloomCommand;

// Something that happened. Ignore kinds that you do not know.
typedef struct BusloomEvent {
  // `sizeof(BusloomEvent)`.
  uint32_t size;
  // One of `BUSLOOM_EVENT_*`.
  uint32_t kind;
  // Microseconds on a clock that never jumps.
  uint64_t now_us;
  // The wall clock in milliseconds since 1970. It may jump: use it only to set a device's clock.
  int64_t unix_ms;
  // Seconds that local time is ahead of UTC.
  int32_t utc_offset_s;
  // Any of `BUSLOOM_LINK_*`.
  uint32_t link_flags;
  // The bytes that arrived.
  const uint8_t *bytes;
  // The number of `bytes`.
  size_t byte_count;
  // The frame that arrived, or NULL.
  const struct BusloomCanFrame *frame;
  // The command, or NULL.
  const struct BusloomCommand *command;
} BusloomEvent;

// One side of a conversation: a driver, a simulator or a probe. All calls come from one thread, and
// none may block. What they are passed is valid during the call only, except `host`.
typedef struct BusloomFunctions {
  // `sizeof(BusloomFunctions)`.
  uint32_t size;
  // Makes an instance; `host` stays valid until `close`. To refuse the options, log an error and
  // return NULL.
  void *(*open)(const struct BusloomHost *host, const struct BusloomSetup *setup);
  // Handles an event and returns 0. Anything else means that the instance is broken.
  int32_t (*event)(void *instance, const struct BusloomEvent *event);
  // Frees the instance.
  void (*close)(void *instance);
} BusloomFunctions;

// A key that a device's table in the configuration may have. The agent checks it.
typedef struct BusloomOption {
  // `sizeof(BusloomOption)`.
  uint32_t size;
  // One of `BUSLOOM_OPTION_INTEGER`, `_BOOLEAN` and `_TEXT`.
  uint32_t kind;
  // Any of `BUSLOOM_OPTION_FLAG_*`.
  uint32_t flags;
  // In `snake_case`.
  struct BusloomText name;
  // What it is for. Shown when it is missing or wrong.
  struct BusloomText help;
  // The JSON value that the driver gets when the user gives none. Empty: it is left out.
  struct BusloomText fallback;
  // The least integer.
  int64_t min;
  // The greatest integer.
  int64_t max;
  // The words that a text option takes, separated by spaces.
  struct BusloomText words;
} BusloomOption;

// An optional ability. The agent ignores names that it does not know. Never grows.
//
// - `simulate`: `table` is a `BusloomSimulate`.
// - `probe`: `table` is a `BusloomFunctions` that looks for devices, calls `found` for each and then
//   `done`. Its option `stage` is `"listen"` (send nothing; at most 2.5 s), `"ask"` (harmless reads at
//   the usual addresses; at most 3 s) or `"search"` (other addresses too, likeliest first, until stopped).
typedef struct BusloomExtension {
  // The extension's name.
  struct BusloomText name;
  // Its table.
  const void *table;
} BusloomExtension;

// The descriptor. It and all that it points to stay valid and unchanged while the library is loaded.
typedef struct BusloomPlugin {
  // `sizeof(BusloomPlugin)`.
  uint32_t size;
  // `BUSLOOM_ABI_VERSION`.
  uint32_t abi_version;
  // Lower-case letters, digits and `_`; the same as in the file's name and the entry symbol.
  struct BusloomText name;
  // The plugin's own version.
  struct BusloomText version;
  // One line on the hardware that it serves.
  struct BusloomText summary;
  // One of `BUSLOOM_MEDIUM_*`.
  uint32_t medium;
  // The default baud rate, or the CAN bit rate. DTR and RTS are raised on every serial port.
  uint32_t bit_rate;
  // The default data bits. 0 means 8.
  uint32_t data_bits;
  // The default parity, one of `BUSLOOM_PARITY_*`.
  uint32_t parity;
  // The default stop bits. 0 means 1.
  uint32_t stop_bits;
  // The default time from one poll to the next.
  uint32_t interval_ms;
  // The driver.
  const struct BusloomFunctions *driver;
  // The options that it takes.
  const struct BusloomOption *options;
  // The number of `options`.
  size_t option_count;
  // Every entity that it may declare, so that keys in a configuration can be checked. May be empty.
  const struct BusloomEntity *catalogue;
  // The number of entities in `catalogue`.
  size_t catalogue_count;
  // Its optional abilities.
  const struct BusloomExtension *extensions;
  // The number of `extensions`.
  size_t extension_count;
} BusloomPlugin;

// The type of a plugin's one symbol: `busloom_plugin_<name>` in `libbusloom_<name>.so`.
typedef const struct BusloomPlugin *(*BusloomEntry)(void);

// A ready-made situation for a simulator.
typedef struct BusloomScene {
  // `sizeof(BusloomScene)`.
  uint32_t size;
  // 1 if it is part of `busloom demo`.
  uint32_t in_demo;
  // In `snake_case`.
  struct BusloomText name;
  // The simulator's options, a JSON object.
  struct BusloomText options;
  // The `[devices]` table that fits, as a JSON object and without `driver` and `link`.
  struct BusloomText devices;
  // A harmless command to try, as `DEVICE KEY VALUE`. May be empty.
  struct BusloomText example;
} BusloomScene;

// The extension `simulate`: the device's end of the conversation. It owns the link and takes no turns.
// It may report its true values, and take commands that inject faults.
typedef struct BusloomSimulate {
  // `sizeof(BusloomSimulate)`.
  uint32_t size;
  // The simulator.
  const struct BusloomFunctions *functions;
  // The scenes; the first is the default.
  const struct BusloomScene *scenes;
  // The number of `scenes`.
  size_t scene_count;
} BusloomSimulate;

#endif  /* BUSLOOM_H */
