//! The C interface, from which `include/busloom.h` is generated. Rust drivers need none of it.

use std::ffi::{c_char, c_void};

/// The version of this interface. An agent loads every plugin whose version is not above its own.
pub const BUSLOOM_ABI_VERSION: u32 = 1;

/// UTF-8 text. It need not end in NUL, and `ptr` may be NULL when `len` is 0. Never grows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomText {
    /// The first byte.
    pub ptr: *const c_char,
    /// The number of bytes.
    pub len: usize,
}

/// The value is not known. Never report 0 for that.
pub const BUSLOOM_VALUE_NULL: u32 = 0;
/// `number` holds a quantity, the code of a choice, or a bit mask.
pub const BUSLOOM_VALUE_NUMBER: u32 = 1;
/// `number` is 0 or 1.
pub const BUSLOOM_VALUE_BOOLEAN: u32 = 2;
/// `text` holds the value.
pub const BUSLOOM_VALUE_TEXT: u32 = 3;

/// The value of an entity. Never grows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomValue {
    /// One of `BUSLOOM_VALUE_*`.
    pub kind: u32,
    /// In the unit of the entity's quantity.
    pub number: f64,
    /// At most 255 bytes.
    pub text: BusloomText,
}

/// A value with the key of its entity. Never grows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomReading {
    /// The key of an entity that has been declared.
    pub key: BusloomText,
    /// What the device reported.
    pub value: BusloomValue,
}

/// A word for a code of a choice, or for a bit of a mask. Never grows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomChoice {
    /// The code; for flags, the number of the bit (0 to 52). Several codes may share a word.
    pub code: i64,
    /// In `snake_case`. `none`, `unlisted` and `code_…` are reserved.
    pub word: BusloomText,
}

/// A number in the unit of `quantity`.
pub const BUSLOOM_KIND_NUMBER: u32 = 0;
/// On or off.
pub const BUSLOOM_KIND_BOOLEAN: u32 = 1;
/// One of `choices`, reported and commanded by its code.
pub const BUSLOOM_KIND_CHOICE: u32 = 2;
/// Any number of `choices` at once, reported as a bit mask. Read-only.
pub const BUSLOOM_KIND_FLAGS: u32 = 3;
/// Free text. Read-only.
pub const BUSLOOM_KIND_TEXT: u32 = 4;
/// An action without a value. Its role is `BUSLOOM_ROLE_SETTING`.
pub const BUSLOOM_KIND_BUTTON: u32 = 5;

/// None of the others: the entity's `unit` applies, which may be empty.
pub const BUSLOOM_QUANTITY_OTHER: u32 = 0;
/// V.
pub const BUSLOOM_QUANTITY_VOLTAGE: u32 = 1;
/// A.
pub const BUSLOOM_QUANTITY_CURRENT: u32 = 2;
/// W.
pub const BUSLOOM_QUANTITY_POWER: u32 = 3;
/// VA.
pub const BUSLOOM_QUANTITY_APPARENT_POWER: u32 = 4;
/// var.
pub const BUSLOOM_QUANTITY_REACTIVE_POWER: u32 = 5;
/// kWh.
pub const BUSLOOM_QUANTITY_ENERGY: u32 = 6;
/// Ah.
pub const BUSLOOM_QUANTITY_CHARGE: u32 = 7;
/// Hz.
pub const BUSLOOM_QUANTITY_FREQUENCY: u32 = 8;
/// °C.
pub const BUSLOOM_QUANTITY_TEMPERATURE: u32 = 9;
/// %.
pub const BUSLOOM_QUANTITY_PERCENT: u32 = 10;
/// % of a battery's capacity.
pub const BUSLOOM_QUANTITY_STATE_OF_CHARGE: u32 = 11;
/// s.
pub const BUSLOOM_QUANTITY_DURATION: u32 = 12;
/// A ratio from -1 to 1.
pub const BUSLOOM_QUANTITY_POWER_FACTOR: u32 = 13;
/// W/m².
pub const BUSLOOM_QUANTITY_IRRADIANCE: u32 = 14;

/// How things are now. Long-term statistics of it make sense.
pub const BUSLOOM_ROLE_MEASUREMENT: u32 = 0;
/// A total that only rises and is never negative. The agent doubts a drop or a leap.
pub const BUSLOOM_ROLE_COUNTER: u32 = 1;
/// A total that starts again from 0 now and then, such as the day's yield.
pub const BUSLOOM_ROLE_RESETTING_COUNTER: u32 = 2;
/// A figure that needs no statistics: a rating, a record, yesterday's yield.
pub const BUSLOOM_ROLE_FACT: u32 = 3;
/// Takes commands, where the configuration allows.
pub const BUSLOOM_ROLE_SETTING: u32 = 4;

/// On the device's first screen.
pub const BUSLOOM_PROMINENCE_PRIMARY: u32 = 0;
/// Under diagnostics, or under configuration.
pub const BUSLOOM_PROMINENCE_DETAIL: u32 = 1;
/// Published, but disabled in Home Assistant until the user enables it.
pub const BUSLOOM_PROMINENCE_HIDDEN: u32 = 2;

/// A write wears flash: the agent skips unchanged values and keeps a daily budget.
pub const BUSLOOM_ENTITY_WEARS_FLASH: u32 = 1;
/// Writable only for a user who names this key.
pub const BUSLOOM_ENTITY_DANGEROUS: u32 = 2;
/// A value can do harm and the device states no range: writable only once the user gives `limits`.
pub const BUSLOOM_ENTITY_NEEDS_LIMITS: u32 = 4;
/// A setpoint that the agent repeats every `refresh_ms` and returns to `safe` when control ends.
pub const BUSLOOM_ENTITY_HELD: u32 = 8;
/// A boolean that means trouble when it is on.
pub const BUSLOOM_ENTITY_PROBLEM: u32 = 16;
/// With `source`: integrate the power's negative part instead of its positive part.
pub const BUSLOOM_ENTITY_NEGATIVE_PART: u32 = 32;

/// What a value means. Fields left at zero have sensible defaults.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomEntity {
    /// `sizeof(BusloomEntity)`.
    pub size: u32,
    /// One of `BUSLOOM_KIND_*`.
    pub kind: u32,
    /// In `snake_case`, at most 64 bytes, and not `time`. It is the entity's lasting identity.
    pub key: BusloomText,
    /// The name that people see, such as "Battery voltage".
    pub name: BusloomText,
    /// One of `BUSLOOM_QUANTITY_*`.
    pub quantity: u32,
    /// The decimals that the device resolves, at most 6. Values are rounded to them.
    pub precision: u32,
    /// The unit, for `BUSLOOM_QUANTITY_OTHER` only.
    pub unit: BusloomText,
    /// One of `BUSLOOM_ROLE_*`.
    pub role: u32,
    /// One of `BUSLOOM_PROMINENCE_*`.
    pub prominence: u32,
    /// Any of `BUSLOOM_ENTITY_*`.
    pub flags: u32,
    /// How long a reported value stays true. 0: as long as the device's `silence_ms`.
    pub lifetime_ms: u32,
    /// The least value that a numeric setting takes.
    pub min: f64,
    /// The greatest value that a numeric setting takes.
    pub max: f64,
    /// Commands must be multiples of this. 0: one unit of the last decimal.
    pub step: f64,
    /// The words of a choice or of flags.
    pub choices: *const BusloomChoice,
    /// The number of `choices`, at most 512.
    pub choice_count: usize,
    /// For a held setting, the value to return to: 0 or 1 for a boolean, NaN for null.
    pub safe: f64,
    /// For a held setting, the time between repeats.
    pub refresh_ms: u32,
    /// For an energy counter that the agent integrates, the key of a power entity of the same device.
    /// The driver reports nothing for the counter itself.
    pub source: BusloomText,
}

/// Who a device is. Empty text leaves a field as it was.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomIdentity {
    /// `sizeof(BusloomIdentity)`.
    pub size: u32,
    /// The device goes offline after this long without a report. 0 leaves it as it was: at first, three
    /// intervals and at least 10 s.
    pub silence_ms: u32,
    /// Who made it.
    pub manufacturer: BusloomText,
    /// The product's name.
    pub model: BusloomText,
    /// Its serial number.
    pub serial: BusloomText,
    /// Its firmware version.
    pub firmware: BusloomText,
}

/// A classic CAN data frame. Never grows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomCanFrame {
    /// The identifier, 11 or 29 bits.
    pub id: u32,
    /// 1 for a 29-bit identifier.
    pub extended: u8,
    /// The number of bytes in `data`, 0 to 8.
    pub len: u8,
    /// The payload.
    pub data: [u8; 8],
}

/// Somebody asked for this.
pub const BUSLOOM_CAUSE_USER: u32 = 0;
/// The agent repeats a held value. Finishing it as refused or failed ends the hold.
pub const BUSLOOM_CAUSE_REFRESH: u32 = 1;
/// The agent returns a held setting to its safe value, as it also does whenever the device comes online.
pub const BUSLOOM_CAUSE_RELEASE: u32 = 2;

/// A write whose type, range and step have been checked. A driver has at most one open at a time.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomCommand {
    /// `sizeof(BusloomCommand)`.
    pub size: u32,
    /// One of `BUSLOOM_CAUSE_*`.
    pub cause: u32,
    /// To be passed to `finish`.
    pub id: u64,
    /// A write that has not begun by this time, on the clock of `now_us`, must be refused.
    pub expires_us: u64,
    /// The child device; empty for the configured device.
    pub child: BusloomText,
    /// The setting.
    pub key: BusloomText,
    /// The value wanted. Null for a button.
    pub value: BusloomValue,
}

/// The value was read back, or acknowledged with the value.
pub const BUSLOOM_STATUS_CONFIRMED: u32 = 0;
/// It was sent, and the protocol gives no answer.
pub const BUSLOOM_STATUS_SENT: u32 = 1;
/// Nothing was written.
pub const BUSLOOM_STATUS_REFUSED: u32 = 2;
/// The device said no, or kept another value.
pub const BUSLOOM_STATUS_FAILED: u32 = 3;
/// It was sent, and no answer came.
pub const BUSLOOM_STATUS_UNKNOWN: u32 = 4;

/// The link is open. `link_flags` is set. Nothing may be sent before this.
pub const BUSLOOM_EVENT_LINK_UP: u32 = 0;
/// The link has closed, and any turn on the bus has ended. Finish the open command.
pub const BUSLOOM_EVENT_LINK_DOWN: u32 = 1;
/// `bytes` arrived, cut anywhere. On a shared link they go only to the driver whose turn it is.
pub const BUSLOOM_EVENT_BYTES: u32 = 2;
/// `frame` arrived. Every driver on the link gets every frame.
pub const BUSLOOM_EVENT_FRAME: u32 = 3;
/// The time given to `set_timer` has come.
pub const BUSLOOM_EVENT_TIMER: u32 = 4;
/// The turn asked for with `take_bus` has begun.
pub const BUSLOOM_EVENT_TURN: u32 = 5;
/// `command` is to be carried out and finished.
pub const BUSLOOM_EVENT_COMMAND: u32 = 6;
/// Send any last words, then call `done`. After 2 s the instance is closed regardless.
pub const BUSLOOM_EVENT_STOP: u32 = 7;

/// Other configured devices use this link too.
pub const BUSLOOM_LINK_SHARED: u32 = 1;
/// The link is a plain TCP connection.
pub const BUSLOOM_LINK_TCP: u32 = 2;

/// Something that happened. Ignore kinds that you do not know.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomEvent {
    /// `sizeof(BusloomEvent)`.
    pub size: u32,
    /// One of `BUSLOOM_EVENT_*`.
    pub kind: u32,
    /// Microseconds on a clock that never jumps.
    pub now_us: u64,
    /// The wall clock in milliseconds since 1970. It may jump: use it only to set a device's clock.
    pub unix_ms: i64,
    /// Seconds that local time is ahead of UTC.
    pub utc_offset_s: i32,
    /// Any of `BUSLOOM_LINK_*`.
    pub link_flags: u32,
    /// The bytes that arrived.
    pub bytes: *const u8,
    /// The number of `bytes`.
    pub byte_count: usize,
    /// The frame that arrived, or NULL.
    pub frame: *const BusloomCanFrame,
    /// The command, or NULL.
    pub command: *const BusloomCommand,
}

/// Something is broken.
pub const BUSLOOM_LOG_ERROR: u32 = 0;
/// The user should look at this.
pub const BUSLOOM_LOG_WARN: u32 = 1;
/// Worth knowing.
pub const BUSLOOM_LOG_INFO: u32 = 2;
/// For a driver's author.
pub const BUSLOOM_LOG_DEBUG: u32 = 3;

/// What a driver can do. Call these only from inside `open` and `event`, on that thread, with `context`
/// first. None of them calls back into the driver, and each copies what it is given.
///
/// `child` names a device: empty for the configured one, or a `snake_case` name such as `module_3`.
/// A child exists from its first mention.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomHost {
    /// `sizeof(BusloomHost)`.
    pub size: u32,
    /// The first argument of each function.
    pub context: *mut c_void,
    /// Asks for a turn on the link; `BUSLOOM_EVENT_TURN` follows. On a shared link, bytes are sent and
    /// received only during a turn. Drivers with an open command are served first.
    pub take_bus: unsafe extern "C" fn(context: *mut c_void),
    /// Ends the turn, or withdraws the request. A turn that lasts 15 s is ended by the agent.
    pub release_bus: unsafe extern "C" fn(context: *mut c_void),
    /// Sends at most 4096 bytes.
    pub send: unsafe extern "C" fn(context: *mut c_void, bytes: *const u8, count: usize),
    /// Sends a CAN frame.
    pub send_frame: unsafe extern "C" fn(context: *mut c_void, frame: *const BusloomCanFrame),
    /// Closes the link and opens it again, for every driver on it.
    pub reconnect: unsafe extern "C" fn(context: *mut c_void),
    /// Sets the instance's one timer, on the clock of `now_us`. `UINT64_MAX` cancels it.
    pub set_timer: unsafe extern "C" fn(context: *mut c_void, at_us: u64),
    /// Says who a device is.
    pub identify:
        unsafe extern "C" fn(context: *mut c_void, child: BusloomText, identity: *const BusloomIdentity),
    /// Adds an entity to a device, or replaces the one with the same key.
    pub declare: unsafe extern "C" fn(context: *mut c_void, child: BusloomText, entity: *const BusloomEntity),
    /// Reports values from a frame that passed its checksum. Any report, even an empty one, shows that
    /// the device is online.
    pub report: unsafe extern "C" fn(
        context: *mut c_void,
        child: BusloomText,
        readings: *const BusloomReading,
        count: usize,
    ),
    /// Says that a device is not there, with the cause and the cure. All its values become null.
    pub offline: unsafe extern "C" fn(context: *mut c_void, child: BusloomText, reason: BusloomText),
    /// Gives a command its one result, a `BUSLOOM_STATUS_*`. Report the value read back first.
    pub finish: unsafe extern "C" fn(context: *mut c_void, id: u64, status: u32, reason: BusloomText),
    /// Counts a frame that failed its check.
    pub bad_frame: unsafe extern "C" fn(context: *mut c_void),
    /// Logs a line at a `BUSLOOM_LOG_*` level. The agent drops repeats.
    pub log: unsafe extern "C" fn(context: *mut c_void, level: u32, message: BusloomText),
    /// For a probe: a device is there. `options` is the JSON object that its driver needs.
    pub found: unsafe extern "C" fn(context: *mut c_void, description: BusloomText, options: BusloomText),
    /// The instance has nothing more to do: a driver after `BUSLOOM_EVENT_STOP`, a probe at its end.
    pub done: unsafe extern "C" fn(context: *mut c_void),
}

/// What an instance is opened with.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomSetup {
    /// `sizeof(BusloomSetup)`.
    pub size: u32,
    /// The time from one poll to the next. 0: as fast as the protocol allows.
    pub interval_ms: u32,
    /// The same for instances on the same link, and different for all others.
    pub link_id: u64,
    /// The options that the user gave, as a JSON object without white space between its tokens.
    pub options: BusloomText,
}

/// One side of a conversation: a driver, a simulator or a probe. All calls come from one thread, and
/// none may block. What they are passed is valid during the call only, except `host`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomFunctions {
    /// `sizeof(BusloomFunctions)`.
    pub size: u32,
    /// Makes an instance; `host` stays valid until `close`. To refuse the options, log an error and
    /// return NULL.
    pub open:
        Option<unsafe extern "C" fn(host: *const BusloomHost, setup: *const BusloomSetup) -> *mut c_void>,
    /// Handles an event and returns 0. Anything else means that the instance is broken.
    pub event: Option<unsafe extern "C" fn(instance: *mut c_void, event: *const BusloomEvent) -> i32>,
    /// Frees the instance.
    pub close: Option<unsafe extern "C" fn(instance: *mut c_void)>,
}

/// A whole number from `min` to `max`.
pub const BUSLOOM_OPTION_INTEGER: u32 = 0;
/// True or false.
pub const BUSLOOM_OPTION_BOOLEAN: u32 = 1;
/// Text; one of `words` where there are any.
pub const BUSLOOM_OPTION_TEXT: u32 = 2;

/// The configuration must give this option.
pub const BUSLOOM_OPTION_FLAG_REQUIRED: u32 = 1;
/// This option tells devices on one link apart. A plugin without such an option cannot share a link.
pub const BUSLOOM_OPTION_FLAG_ADDRESS: u32 = 2;

/// A key that a device's table in the configuration may have. The agent checks it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomOption {
    /// `sizeof(BusloomOption)`.
    pub size: u32,
    /// One of `BUSLOOM_OPTION_INTEGER`, `_BOOLEAN` and `_TEXT`.
    pub kind: u32,
    /// Any of `BUSLOOM_OPTION_FLAG_*`.
    pub flags: u32,
    /// In `snake_case`.
    pub name: BusloomText,
    /// What it is for. Shown when it is missing or wrong.
    pub help: BusloomText,
    /// The JSON value that the driver gets when the user gives none. Empty: it is left out.
    pub fallback: BusloomText,
    /// The least integer.
    pub min: i64,
    /// The greatest integer.
    pub max: i64,
    /// The words that a text option takes, separated by spaces.
    pub words: BusloomText,
}

/// A ready-made situation for a simulator.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomScene {
    /// `sizeof(BusloomScene)`.
    pub size: u32,
    /// 1 if it is part of `busloom demo`.
    pub in_demo: u32,
    /// In `snake_case`.
    pub name: BusloomText,
    /// The simulator's options, a JSON object.
    pub options: BusloomText,
    /// The `[devices]` table that fits, as a JSON object and without `driver` and `link`.
    pub devices: BusloomText,
    /// A harmless command to try, as `DEVICE KEY VALUE`. May be empty.
    pub example: BusloomText,
}

/// The extension `simulate`: the device's end of the conversation. It owns the link and takes no turns.
/// It may report its true values, and take commands that inject faults.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomSimulate {
    /// `sizeof(BusloomSimulate)`.
    pub size: u32,
    /// The simulator.
    pub functions: *const BusloomFunctions,
    /// The scenes; the first is the default.
    pub scenes: *const BusloomScene,
    /// The number of `scenes`.
    pub scene_count: usize,
}

/// An optional ability. The agent ignores names that it does not know. Never grows.
///
/// - `simulate`: `table` is a `BusloomSimulate`.
/// - `probe`: `table` is a `BusloomFunctions` that looks for devices, calls `found` for each and then
///   `done`. Its option `stage` is `"listen"` (send nothing; at most 2.5 s), `"ask"` (harmless reads at
///   the usual addresses; at most 3 s) or `"search"` (other addresses too, likeliest first, until stopped).
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomExtension {
    /// The extension's name.
    pub name: BusloomText,
    /// Its table.
    pub table: *const c_void,
}

/// A stream of bytes: a serial port, or TCP.
pub const BUSLOOM_MEDIUM_BYTES: u32 = 0;
/// CAN frames.
pub const BUSLOOM_MEDIUM_CAN: u32 = 1;

/// No parity bit.
pub const BUSLOOM_PARITY_NONE: u32 = 0;
/// Even parity.
pub const BUSLOOM_PARITY_EVEN: u32 = 1;
/// Odd parity.
pub const BUSLOOM_PARITY_ODD: u32 = 2;

/// The descriptor. It and all that it points to stay valid and unchanged while the library is loaded.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct BusloomPlugin {
    /// `sizeof(BusloomPlugin)`.
    pub size: u32,
    /// `BUSLOOM_ABI_VERSION`.
    pub abi_version: u32,
    /// Lower-case letters, digits and `_`; the same as in the file's name and the entry symbol.
    pub name: BusloomText,
    /// The plugin's own version.
    pub version: BusloomText,
    /// One line on the hardware that it serves.
    pub summary: BusloomText,
    /// One of `BUSLOOM_MEDIUM_*`.
    pub medium: u32,
    /// The default baud rate, or the CAN bit rate. DTR and RTS are raised on every serial port.
    pub bit_rate: u32,
    /// The default data bits. 0 means 8.
    pub data_bits: u32,
    /// The default parity, one of `BUSLOOM_PARITY_*`.
    pub parity: u32,
    /// The default stop bits. 0 means 1.
    pub stop_bits: u32,
    /// The default time from one poll to the next.
    pub interval_ms: u32,
    /// The driver.
    pub driver: *const BusloomFunctions,
    /// The options that it takes.
    pub options: *const BusloomOption,
    /// The number of `options`.
    pub option_count: usize,
    /// Every entity that it may declare, so that keys in a configuration can be checked. May be empty.
    pub catalogue: *const BusloomEntity,
    /// The number of entities in `catalogue`.
    pub catalogue_count: usize,
    /// Its optional abilities.
    pub extensions: *const BusloomExtension,
    /// The number of `extensions`.
    pub extension_count: usize,
}

/// The type of a plugin's one symbol: `busloom_plugin_<name>` in `libbusloom_<name>.so`.
pub type BusloomEntry = unsafe extern "C" fn() -> *const BusloomPlugin;
