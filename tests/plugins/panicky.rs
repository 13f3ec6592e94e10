//! A Rust driver that reports each line's number as `count`, and panics on any other line.

use busloom_plugin_api::{Context, Driver, Entity, Plugin, Quantity, Setup, Time, export};

const COUNT: Entity = Entity::number("count", "Count", Quantity::Other, 0);

struct Panicky;

impl Driver for Panicky {
    fn new(_: &Setup) -> Result<Self, String> {
        Ok(Panicky)
    }

    async fn run(&mut self, cx: &Context) {
        while let Some(bytes) = cx.receive(Time::NEVER).await {
            for line in String::from_utf8_lossy(&bytes).split_whitespace() {
                cx.device().publish([(COUNT, line.parse::<u32>().expect("a number").into())]);
            }
        }
    }
}

export!(busloom_plugin_panicky, Plugin::new::<Panicky>("panicky", "1", "Panics on a word"));
