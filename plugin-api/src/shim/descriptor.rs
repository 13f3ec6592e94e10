//! Lays a [`Plugin`] out as the interface wants it.

use super::raw::{self, size, text};
use crate::abi::*;
use crate::time::millis;
use crate::{DriverOption, Plugin, Scene};

/// A valid descriptor that lives as long as the program or library that made it.
#[derive(Clone, Copy)]
pub struct Descriptor(&'static BusloomPlugin);

// SAFETY: a descriptor and all that it points to are never changed or freed.
unsafe impl Send for Descriptor {}
// SAFETY: as above.
unsafe impl Sync for Descriptor {}

impl Descriptor {
    /// Builds it in memory that is never freed. [`export!`](crate::export) does so once.
    pub fn new(plugin: Plugin) -> Descriptor {
        let options = Vec::from_iter(plugin.options.iter().map(option)).leak();
        let catalogue =
            plugin.catalogue.iter().map(|entity| raw::entity(entity, raw::choices(entity).leak()));
        let catalogue = Vec::from_iter(catalogue).leak();
        let simulate = plugin.simulator.map(|(functions, scenes)| {
            let table = BusloomSimulate {
                size: size::<BusloomSimulate>(),
                functions: leak(functions),
                scenes: Vec::from_iter(scenes.iter().map(scene)).leak().as_ptr(),
                scene_count: scenes.len(),
            };
            extension("simulate", table)
        });
        let probe = plugin.probe.map(|functions| extension("probe", functions));
        let extensions = Vec::from_iter(simulate.into_iter().chain(probe)).leak();
        let (data_bits, parity, stop_bits) = plugin.framing;
        Descriptor(leak(BusloomPlugin {
            size: size::<BusloomPlugin>(),
            abi_version: BUSLOOM_ABI_VERSION,
            name: text(plugin.name),
            version: text(plugin.version),
            summary: text(plugin.summary),
            medium: plugin.medium.code(),
            bit_rate: plugin.bit_rate,
            data_bits,
            parity: parity.code(),
            stop_bits,
            interval_ms: millis(plugin.interval),
            driver: leak(plugin.driver),
            options: options.as_ptr(),
            option_count: options.len(),
            catalogue: catalogue.as_ptr(),
            catalogue_count: catalogue.len(),
            extensions: extensions.as_ptr(),
            extension_count: extensions.len(),
        }))
    }

    /// What the entry symbol returns.
    pub fn as_ptr(self) -> *const BusloomPlugin {
        self.0
    }
}

fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

fn extension<T: 'static>(name: &'static str, table: T) -> BusloomExtension {
    BusloomExtension { name: text(name), table: std::ptr::from_ref(leak(table)).cast() }
}

fn option(option: &DriverOption) -> BusloomOption {
    BusloomOption {
        size: size::<BusloomOption>(),
        kind: option.kind.code(),
        flags: option.flags,
        name: text(option.name),
        help: text(option.help),
        fallback: text(option.fallback),
        min: option.min,
        max: option.max,
        words: text(option.words),
    }
}

fn scene(scene: &Scene) -> BusloomScene {
    BusloomScene {
        size: size::<BusloomScene>(),
        in_demo: scene.in_demo.into(),
        name: text(scene.name),
        options: text(scene.options),
        devices: text(scene.devices),
        example: text(scene.example),
    }
}
