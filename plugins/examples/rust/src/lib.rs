//! Peacefair PZEM-004T v3 and PZEM-016 AC energy meters, which speak a little Modbus RTU.

use std::time::Duration;

use busloom_plugin_api::Quantity::{Current, Energy, Frequency, Power, PowerFactor, Voltage};
use busloom_plugin_api::{
    Context, Driver, DriverOption, Entity, Identity, NoAnswer, Outcome, Plugin, Polling, Setup, Turn, export,
};

const READ_SETTINGS: u8 = 3;
const READ_INPUTS: u8 = 4;
const WRITE_SETTING: u8 = 6;
const LIMIT_REGISTER: u16 = 1;
const TIMEOUT: Duration = Duration::from_millis(500);

/// The first input register, their number (the low word comes first), and the meaning. A register
/// counts units of the entity's last decimal.
const READINGS: [(usize, usize, Entity); 6] = [
    (0, 1, Entity::number("ac_input_voltage", "Voltage", Voltage, 1)),
    (1, 2, Entity::number("ac_input_current", "Current", Current, 3)),
    (3, 2, Entity::number("ac_input_power", "Power", Power, 1)),
    (5, 2, Entity::number("ac_input_energy", "Energy", Energy, 3).counter()),
    (7, 1, Entity::number("ac_input_frequency", "Frequency", Frequency, 1)),
    (8, 1, Entity::number("ac_input_power_factor", "Power factor", PowerFactor, 2)),
];
const ALARM: Entity = Entity::boolean("power_alarm", "Power alarm").problem();
const LIMIT: Entity =
    Entity::number("power_alarm_limit", "Alarm limit", Power, 0).setting().range(1.0, 23_000.0).wears_flash();
const OPTIONS: &[DriverOption] =
    &[DriverOption::integer("address", 1, 247, "Its Modbus address").or("1").address()];

#[derive(serde::Deserialize)]
struct Meter {
    address: u8,
    #[serde(skip)]
    interval: Duration,
}

impl Driver for Meter {
    fn new(setup: &Setup) -> Result<Meter, String> {
        Ok(Meter { interval: setup.interval(), ..setup.options()? })
    }

    async fn run(&mut self, cx: &Context) {
        cx.device().identify(Identity::new("Peacefair").model("PZEM"));
        let mut polling = Polling::new(self.interval, TIMEOUT);
        loop {
            cx.idle_until(polling.due()).await;
            let (began, turn) = (cx.now(), cx.turn().await);
            if let Some(command) = cx.command() {
                let outcome = match (command.child.as_str(), command.key.as_str(), command.value.number()) {
                    ("", "power_alarm_limit", Some(watts)) => self.write(cx, &turn, watts as u16).await,
                    _ => Outcome::refused("the meter has no such setting"),
                };
                command.finish(outcome);
            } else if let Err(silence) = self.poll(cx, &turn).await {
                polling.missed(cx, &silence.to_string());
            } else {
                polling.answered(began);
            }
        }
    }
}

impl Meter {
    /// Reports all that the meter has, and gives its alarm limit.
    async fn poll(&self, cx: &Context, turn: &Turn) -> Result<u16, NoAnswer> {
        let inputs = self.read(cx, turn, READ_INPUTS, 0, 10).await?;
        let limit = self.read(cx, turn, READ_SETTINGS, LIMIT_REGISTER, 1).await?[0];
        let readings = READINGS.map(|(first, count, entity)| {
            let raw =
                inputs[first..][..count].iter().rfold(0.0, |high, low| high * 65_536.0 + f64::from(*low));
            (entity, (raw / 10f64.powi(entity.precision as i32)).into())
        });
        cx.device()
            .publish(readings.into_iter().chain([(ALARM, (inputs[9] != 0).into()), (LIMIT, limit.into())]));
        Ok(limit)
    }

    async fn write(&self, cx: &Context, turn: &Turn, watts: u16) -> Outcome {
        cx.send(&self.request(cx, WRITE_SETTING, LIMIT_REGISTER, watts).await);
        // The answer repeats the request, just as an adapter's echo does. Let it pass, and read back.
        cx.sleep(TIMEOUT).await;
        match self.poll(cx, turn).await {
            Ok(stored) => Outcome::comparing(watts, stored, format_args!("{stored} W")),
            Err(silence) => Outcome::unknown(silence.to_string()),
        }
    }

    async fn read(
        &self,
        cx: &Context,
        turn: &Turn,
        function: u8,
        first: u16,
        count: u8,
    ) -> Result<Vec<u16>, NoAnswer> {
        let (head, length) = ([self.address, function, 2 * count], 5 + 2 * usize::from(count));
        turn.ask(&self.request(cx, function, first, count.into()).await, TIMEOUT, |arrived| {
            let frame = arrived.windows(length).find(|frame| frame.starts_with(&head) && crc(frame) == 0)?;
            Some(frame[3..length - 2].as_chunks().0.iter().map(|word| u16::from_be_bytes(*word)).collect())
        })
        .await
    }

    /// Waits for the gap that Modbus wants between frames, and gives the next one.
    async fn request(&self, cx: &Context, function: u8, register: u16, value: u16) -> Vec<u8> {
        cx.sleep(Duration::from_millis(5)).await;
        let body = [[self.address, function], register.to_be_bytes(), value.to_be_bytes()].concat();
        [&body[..], &crc(&body).to_le_bytes()].concat()
    }
}

/// Modbus's CRC-16. Over a frame that ends in its own CRC it is 0.
fn crc(bytes: &[u8]) -> u16 {
    let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xA001 } else { crc >> 1 };
    bytes.iter().fold(0xFFFF, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift))
}

export!(
    busloom_plugin_pzem,
    Plugin::new::<Meter>("pzem", "1.0.0", "Peacefair PZEM-004T v3 and PZEM-016 energy meters")
        .serial(9600)
        .options(OPTIONS)
        .catalogue(READINGS.map(|(_, _, entity)| entity).into_iter().chain([ALARM, LIMIT]))
);
