//! The small types that both sides of the interface speak in.

use serde::{Deserialize, Serialize};

use crate::abi::*;

/// Defines an enum whose variants have a code in the C interface and a word for people.
macro_rules! coded {
    ($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $variant:ident = $code:ident $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$note])* #[serde(rename = $word)] $variant,)+
        }

        impl $name {
            /// Its code in the C interface.
            #[allow(dead_code, reason = "some codes are written by the host alone")]
            pub(crate) const fn code(self) -> u32 {
                match self {
                    $(Self::$variant => $code,)+
                }
            }

            /// The variant with this code, if this version knows it.
            #[allow(dead_code, reason = "most codes are read by the host alone")]
            pub(crate) const fn from_code(code: u32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)+
                    _ => None,
                }
            }

            /// Its name in `snake_case`.
            pub const fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }
    };
}

coded! {
    /// The type of an entity's value.
    Kind {
        /// A number in the unit of its quantity.
        Number = BUSLOOM_KIND_NUMBER "number",
        /// On or off.
        Boolean = BUSLOOM_KIND_BOOLEAN "boolean",
        /// One word of a list, reported and commanded by its code.
        Choice = BUSLOOM_KIND_CHOICE "choice",
        /// Several words at once, reported as a bit mask.
        Flags = BUSLOOM_KIND_FLAGS "flags",
        /// Free text.
        Text = BUSLOOM_KIND_TEXT "text",
        /// An action without a value.
        Button = BUSLOOM_KIND_BUTTON "button",
    }
}

coded! {
    /// What a number measures, which fixes its unit.
    Quantity {
        /// A count, or something with a unit of its own.
        Other = BUSLOOM_QUANTITY_OTHER "other",
        /// V.
        Voltage = BUSLOOM_QUANTITY_VOLTAGE "voltage",
        /// A.
        Current = BUSLOOM_QUANTITY_CURRENT "current",
        /// W.
        Power = BUSLOOM_QUANTITY_POWER "power",
        /// VA.
        ApparentPower = BUSLOOM_QUANTITY_APPARENT_POWER "apparent_power",
        /// var.
        ReactivePower = BUSLOOM_QUANTITY_REACTIVE_POWER "reactive_power",
        /// kWh.
        Energy = BUSLOOM_QUANTITY_ENERGY "energy",
        /// Ah.
        Charge = BUSLOOM_QUANTITY_CHARGE "charge",
        /// Hz.
        Frequency = BUSLOOM_QUANTITY_FREQUENCY "frequency",
        /// °C.
        Temperature = BUSLOOM_QUANTITY_TEMPERATURE "temperature",
        /// %.
        Percent = BUSLOOM_QUANTITY_PERCENT "percent",
        /// % of a battery's capacity.
        StateOfCharge = BUSLOOM_QUANTITY_STATE_OF_CHARGE "state_of_charge",
        /// s.
        Duration = BUSLOOM_QUANTITY_DURATION "duration",
        /// A ratio from -1 to 1.
        PowerFactor = BUSLOOM_QUANTITY_POWER_FACTOR "power_factor",
        /// W/m².
        Irradiance = BUSLOOM_QUANTITY_IRRADIANCE "irradiance",
    }
}

impl Quantity {
    /// The unit that values of this quantity are reported in; empty if there is none.
    pub const fn unit(self) -> &'static str {
        match self {
            Self::Other | Self::PowerFactor => "",
            Self::Voltage => "V",
            Self::Current => "A",
            Self::Power => "W",
            Self::ApparentPower => "VA",
            Self::ReactivePower => "var",
            Self::Energy => "kWh",
            Self::Charge => "Ah",
            Self::Frequency => "Hz",
            Self::Temperature => "°C",
            Self::Percent | Self::StateOfCharge => "%",
            Self::Duration => "s",
            Self::Irradiance => "W/m²",
        }
    }
}

coded! {
    /// How a value behaves over time.
    Role {
        /// How things are now.
        Measurement = BUSLOOM_ROLE_MEASUREMENT "measurement",
        /// A total that only rises.
        Counter = BUSLOOM_ROLE_COUNTER "counter",
        /// A total that starts again from 0 now and then.
        ResettingCounter = BUSLOOM_ROLE_RESETTING_COUNTER "resetting_counter",
        /// A figure that needs no statistics.
        Fact = BUSLOOM_ROLE_FACT "fact",
        /// Takes commands.
        Setting = BUSLOOM_ROLE_SETTING "setting",
    }
}

coded! {
    /// Where an entity is shown.
    Prominence {
        /// On the device's first screen.
        Primary = BUSLOOM_PROMINENCE_PRIMARY "primary",
        /// Under diagnostics, or under configuration.
        Detail = BUSLOOM_PROMINENCE_DETAIL "detail",
        /// Disabled in Home Assistant until the user enables it.
        Hidden = BUSLOOM_PROMINENCE_HIDDEN "hidden",
    }
}

coded! {
    /// Why a command was given.
    Cause {
        /// Somebody asked for it.
        User = BUSLOOM_CAUSE_USER "user",
        /// The agent repeats a held value.
        Refresh = BUSLOOM_CAUSE_REFRESH "refresh",
        /// The agent returns a held setting to its safe value.
        Release = BUSLOOM_CAUSE_RELEASE "release",
    }
}

coded! {
    /// How a command ended.
    Status {
        /// Read back, or acknowledged with the value.
        Confirmed = BUSLOOM_STATUS_CONFIRMED "confirmed",
        /// Sent, and the protocol gives no answer.
        Sent = BUSLOOM_STATUS_SENT "sent",
        /// Nothing was written.
        Refused = BUSLOOM_STATUS_REFUSED "refused",
        /// The device said no, or kept another value.
        Failed = BUSLOOM_STATUS_FAILED "failed",
        /// Sent, and no answer came.
        Unknown = BUSLOOM_STATUS_UNKNOWN "unknown",
    }
}

coded! {
    /// How much a log line matters.
    Level {
        /// Something is broken.
        Error = BUSLOOM_LOG_ERROR "error",
        /// The user should look at this.
        Warn = BUSLOOM_LOG_WARN "warn",
        /// Worth knowing.
        Info = BUSLOOM_LOG_INFO "info",
        /// For a driver's author.
        Debug = BUSLOOM_LOG_DEBUG "debug",
    }
}

coded! {
    /// What a link carries.
    Medium {
        /// A stream of bytes.
        Bytes = BUSLOOM_MEDIUM_BYTES "bytes",
        /// CAN frames.
        Can = BUSLOOM_MEDIUM_CAN "can",
    }
}

coded! {
    /// A serial line's parity bit.
    Parity {
        /// No parity bit.
        None = BUSLOOM_PARITY_NONE "none",
        /// Even parity.
        Even = BUSLOOM_PARITY_EVEN "even",
        /// Odd parity.
        Odd = BUSLOOM_PARITY_ODD "odd",
    }
}

coded! {
    /// The type of a driver's option.
    OptionKind {
        /// A whole number.
        Integer = BUSLOOM_OPTION_INTEGER "integer",
        /// True or false.
        Boolean = BUSLOOM_OPTION_BOOLEAN "boolean",
        /// Text.
        Text = BUSLOOM_OPTION_TEXT "text",
    }
}

/// The value of an entity. `From` makes one of a number, a `bool`, text, or an `Option` of those.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Value {
    /// Not known.
    #[default]
    Null,
    /// A quantity, the code of a choice, or a bit mask.
    Number(f64),
    /// On or off.
    Boolean(bool),
    /// Free text.
    Text(String),
}

impl Value {
    /// The number, if it is one.
    pub fn number(&self) -> Option<f64> {
        if let Value::Number(number) = self { Some(*number) } else { None }
    }

    /// The boolean, if it is one.
    pub fn boolean(&self) -> Option<bool> {
        if let Value::Boolean(on) = self { Some(*on) } else { None }
    }
}

macro_rules! value_from {
    ($variant:ident: $($source:ty),+) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Value {
                Value::$variant(value.into())
            }
        }
    )+};
}

value_from!(Number: f64, u8, u16, u32, i16, i32);
value_from!(Boolean: bool);
value_from!(Text: String, &str);

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Value {
        value.map_or(Value::Null, Into::into)
    }
}

/// A classic CAN data frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CanFrame {
    id: u32,
    extended: bool,
    len: u8,
    data: [u8; 8],
}

impl CanFrame {
    /// A frame with a 29-bit identifier if `extended`, else an 11-bit one. `None` if the identifier or
    /// the data does not fit.
    pub fn new(id: u32, extended: bool, payload: &[u8]) -> Option<CanFrame> {
        let mut data = [0; 8];
        data.get_mut(..payload.len())?.copy_from_slice(payload);
        let frame = CanFrame { id, extended, len: payload.len() as u8, data };
        (frame.id() == id).then_some(frame)
    }

    /// A frame with eight bytes and the low 29 bits of `id`.
    pub const fn extended(id: u32, data: [u8; 8]) -> CanFrame {
        CanFrame { id: id & 0x1FFF_FFFF, extended: true, len: 8, data }
    }

    /// The identifier.
    pub fn id(&self) -> u32 {
        self.id & if self.extended { 0x1FFF_FFFF } else { 0x7FF }
    }

    /// Whether the identifier has 29 bits.
    pub fn is_extended(&self) -> bool {
        self.extended
    }

    /// The payload.
    pub fn data(&self) -> &[u8] {
        &self.data[..usize::from(self.len.min(8))]
    }

    pub(crate) fn to_abi(self) -> BusloomCanFrame {
        BusloomCanFrame { id: self.id, extended: self.extended.into(), len: self.len, data: self.data }
    }

    pub(crate) fn from_abi(frame: &BusloomCanFrame) -> Option<CanFrame> {
        CanFrame::new(frame.id, frame.extended != 0, frame.data.get(..frame.len.into())?)
    }
}

/// What a driver may know about its link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkInfo(pub(crate) u32);

impl LinkInfo {
    /// Describes a link. For hosts only, because it gains a parameter with each new flag.
    #[cfg(feature = "host")]
    #[doc(hidden)]
    pub const fn new(shared: bool, tcp: bool) -> LinkInfo {
        LinkInfo(if shared { BUSLOOM_LINK_SHARED } else { 0 } | if tcp { BUSLOOM_LINK_TCP } else { 0 })
    }

    /// Whether other configured devices use it too.
    pub const fn is_shared(self) -> bool {
        self.0 & BUSLOOM_LINK_SHARED != 0
    }

    /// Whether it is a plain TCP connection.
    pub const fn is_tcp(self) -> bool {
        self.0 & BUSLOOM_LINK_TCP != 0
    }
}
