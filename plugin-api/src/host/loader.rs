//! Reads a descriptor that a plugin returned.
#![allow(unsafe_code)]

use super::declaration::MAX_CHOICES;
use super::{Declaration, Description, Held, Line, OptionSpec, SceneSpec, Side, Source};
use crate::abi::*;
use crate::shim::raw;
use crate::{Descriptor, Kind, Medium, OptionKind, Parity, Prominence, Quantity, Role};

/// Longer text and arrays are taken for a wild pointer's length.
const MAX_TEXT: usize = 16 * 1024;
const MAX_ARRAY: usize = 4096;

/// A plugin whose ABI version and driver have been checked.
#[derive(Clone, Copy)]
pub struct Loaded {
    plugin: BusloomPlugin,
    simulate: Option<BusloomSimulate>,
    probe: *const BusloomFunctions,
}

impl Loaded {
    /// A plugin that is linked into this program.
    pub fn linked(descriptor: Descriptor) -> Result<Loaded, String> {
        // SAFETY: a `Descriptor` is valid for ever.
        unsafe { Loaded::from_raw(descriptor.as_ptr()) }
    }

    /// # Safety
    /// `plugin` came from an entry symbol that keeps to the interface, in a library that is never unloaded.
    pub unsafe fn from_raw(plugin: *const BusloomPlugin) -> Result<Loaded, String> {
        // SAFETY: the caller's promise.
        let plugin = unsafe { raw::read_sized(plugin) }.ok_or("its entry function returned no descriptor")?;
        match plugin.abi_version {
            0 => return Err("its descriptor has no ABI version".into()),
            1..=BUSLOOM_ABI_VERSION => {}
            newer => {
                return Err(format!(
                    "it needs ABI {newer}, and this busloom has ABI {BUSLOOM_ABI_VERSION}. Upgrade busloom."
                ));
            }
        }
        let mut loaded = Loaded { plugin, simulate: None, probe: std::ptr::null() };
        // SAFETY: the caller's promise; an extension's name says what its table is.
        unsafe {
            for extension in raw::slice(plugin.extensions, bounded(plugin.extension_count)?) {
                match text(extension.name).as_str() {
                    "simulate" => loaded.simulate = raw::read_sized(extension.table.cast()),
                    "probe" => loaded.probe = extension.table.cast(),
                    _ => {}
                }
            }
        }
        loaded.functions(Side::Driver).ok_or("its driver lacks open, event or close")?;
        Ok(loaded)
    }

    /// Copies and checks the descriptor. The catalogue is large, so a process that only serves never does.
    pub fn describe(&self) -> Result<Description, String> {
        self.copy().and_then(|description| description.check().map(|()| description))
    }

    fn copy(&self) -> Result<Description, String> {
        let plugin = &self.plugin;
        let or =
            |bits: u32, default: u8| if bits == 0 { default } else { u8::try_from(bits).unwrap_or(u8::MAX) };
        // SAFETY: promised to `from_raw`.
        unsafe {
            let scenes =
                self.simulate.map(|simulate| array(simulate.scenes, simulate.scene_count)).transpose()?;
            let catalogue = array(plugin.catalogue, plugin.catalogue_count)?;
            Ok(Description {
                abi_version: plugin.abi_version,
                name: text(plugin.name),
                version: text(plugin.version),
                summary: text(plugin.summary),
                medium: Medium::from_code(plugin.medium).ok_or("it needs an unknown kind of link")?,
                line: Line {
                    bit_rate: plugin.bit_rate,
                    data_bits: or(plugin.data_bits, 8),
                    parity: Parity::from_code(plugin.parity).ok_or("it needs an unknown parity")?,
                    stop_bits: or(plugin.stop_bits, 1),
                },
                interval_ms: plugin.interval_ms,
                options: array(plugin.options, plugin.option_count)?
                    .iter()
                    .filter_map(|o| option(o))
                    .collect(),
                catalogue: catalogue.iter().filter_map(|entity| declaration(entity)).collect(),
                scenes: scenes.map(|scenes| scenes.iter().map(|s| scene(s)).collect()),
                has_probe: self.functions(Side::Probe).is_some(),
            })
        }
    }

    /// That side's table, if it is complete.
    pub(super) fn functions(&self, side: Side) -> Option<BusloomFunctions> {
        let table = match side {
            Side::Driver => self.plugin.driver,
            Side::Simulator => self.simulate?.functions,
            Side::Probe => self.probe,
        };
        // SAFETY: promised to `from_raw`.
        let table = unsafe { raw::read_sized(table) }?;
        (table.open.is_some() && table.event.is_some() && table.close.is_some()).then_some(table)
    }
}

fn bounded(count: usize) -> Result<usize, String> {
    if count <= MAX_ARRAY { Ok(count) } else { Err(format!("its descriptor has a list of {count} items")) }
}

/// # Safety
/// `text` is as the interface describes it.
pub(super) unsafe fn text(text: BusloomText) -> String {
    // SAFETY: the caller's promise; a shorter length stays within the text.
    unsafe { raw::read_text(BusloomText { len: text.len.min(MAX_TEXT), ..text }) }.into_owned()
}

/// # Safety
/// `first` is null or begins `count` structs that each begin with the same size.
unsafe fn array<T: Copy>(first: *const T, count: usize) -> Result<Vec<T>, String> {
    if first.is_null() || bounded(count)? == 0 {
        return Ok(Vec::new());
    }
    // SAFETY: the caller's promise.
    unsafe {
        let stride = first.cast::<u32>().read_unaligned() as usize;
        Ok((0..count).filter_map(|index| raw::read_sized(first.byte_add(index * stride))).collect())
    }
}

/// `None` for a kind or role that this version does not know.
///
/// # Safety
/// `entity` is as the interface describes it.
pub(super) unsafe fn declaration(entity: &BusloomEntity) -> Option<Declaration> {
    let has = |flag: u32| entity.flags & flag != 0;
    let quantity = Quantity::from_code(entity.quantity).unwrap_or(Quantity::Other);
    let last_decimal = 1.0 / 10f64.powi(entity.precision.min(9) as i32);
    // SAFETY: the caller's promise. One choice too many is kept, for the check to find.
    unsafe {
        let choices = raw::slice(entity.choices, entity.choice_count.min(MAX_CHOICES + 1));
        let source = Some(text(entity.source)).filter(|key| !key.is_empty());
        Some(Declaration {
            key: text(entity.key),
            name: text(entity.name),
            kind: Kind::from_code(entity.kind)?,
            quantity,
            precision: entity.precision,
            unit: if quantity == Quantity::Other { text(entity.unit) } else { quantity.unit().into() },
            role: Role::from_code(entity.role)?,
            prominence: Prominence::from_code(entity.prominence).unwrap_or(Prominence::Detail),
            wears_flash: has(BUSLOOM_ENTITY_WEARS_FLASH),
            dangerous: has(BUSLOOM_ENTITY_DANGEROUS),
            needs_limits: has(BUSLOOM_ENTITY_NEEDS_LIMITS),
            problem: has(BUSLOOM_ENTITY_PROBLEM),
            lifetime_ms: entity.lifetime_ms,
            min: entity.min,
            max: entity.max,
            step: if entity.step == 0.0 { last_decimal } else { entity.step },
            choices: choices.iter().map(|choice| (choice.code, text(choice.word))).collect(),
            held: has(BUSLOOM_ENTITY_HELD).then(|| Held {
                safe: Some(entity.safe).filter(|safe| !safe.is_nan()),
                refresh_ms: entity.refresh_ms,
            }),
            source: source.map(|key| Source { key, negative_part: has(BUSLOOM_ENTITY_NEGATIVE_PART) }),
        })
    }
}

/// # Safety
/// `option` is as the interface describes it.
unsafe fn option(option: &BusloomOption) -> Option<OptionSpec> {
    // SAFETY: the caller's promise.
    unsafe {
        Some(OptionSpec {
            name: text(option.name),
            help: text(option.help),
            kind: OptionKind::from_code(option.kind)?,
            required: option.flags & BUSLOOM_OPTION_FLAG_REQUIRED != 0,
            address: option.flags & BUSLOOM_OPTION_FLAG_ADDRESS != 0,
            fallback: text(option.fallback),
            min: option.min,
            max: option.max,
            words: text(option.words).split_whitespace().map(String::from).collect(),
        })
    }
}

/// # Safety
/// `scene` is as the interface describes it.
unsafe fn scene(scene: &BusloomScene) -> SceneSpec {
    // SAFETY: the caller's promise.
    unsafe {
        SceneSpec {
            name: text(scene.name),
            in_demo: scene.in_demo != 0,
            options: text(scene.options),
            devices: text(scene.devices),
            example: text(scene.example),
        }
    }
}
