//! Today's header differs from that of ABI 1 only by additions.
//!
//! Declarations are compared rather than offsets: equal declarations have equal layouts on every
//! processor, and they also show a change of type or signature that keeps the size.

use std::collections::BTreeMap;

const FROZEN: &str = "tests/plugins/abi1/busloom.h";
const CURRENT: &str = "plugin-api/include/busloom.h";

fn read(path: &str) -> String {
    std::fs::read_to_string(busloom_testkit::checkout().join(path)).expect("the header is in the checkout")
}

/// By name: a constant's value, a type's definition, or a struct's fields in order.
fn declarations(header: &str) -> BTreeMap<String, Vec<String>> {
    let lines = header.lines().filter_map(|line| line.split("//").next());
    let (directives, code): (Vec<_>, Vec<_>) = lines.partition(|line| line.starts_with('#'));
    let constants = directives.iter().filter_map(|line| line.strip_prefix("#define ")?.split_once(' '));
    let mut found: BTreeMap<_, _> =
        constants.map(|(name, value)| (name.into(), vec![value.into()])).collect();
    let code = code.iter().flat_map(|line| line.split_whitespace()).collect::<Vec<_>>().join(" ");
    for definition in code.split("typedef ").skip(1) {
        let (name, body) = match definition.split_once(" { ") {
            Some((name, body)) => (name, body.split('}').next().unwrap_or(body)),
            None => (definition.split(';').next().unwrap_or(definition), ""),
        };
        let fields = body.split(';').map(str::trim).filter(|field| !field.is_empty());
        found.insert(name.into(), fields.map(String::from).collect());
    }
    // The one constant that may rise.
    found.remove("BUSLOOM_ABI_VERSION");
    found
}

fn incompatibilities(frozen: &str, current: &str) -> Vec<String> {
    let current = declarations(current);
    let faults = declarations(frozen).into_iter().filter_map(|(name, old)| {
        let fault = match current.get(&name).map(|new| new.strip_prefix(&old[..])) {
            None => "is gone",
            Some(None) => "has changed",
            Some(Some([])) => return None,
            Some(Some(_)) if old[0] != "uint32_t size" => "has no size, so it cannot grow",
            // Anything narrower may land in the old struct's padding, which `size` already counts.
            Some(Some([first, ..])) => {
                let is_wide = ["uint64_t ", "int64_t ", "double "].iter().any(|wide| first.starts_with(wide));
                (!is_wide || first.contains('*')).then_some("must grow by a field of eight bytes first")?
            }
        };
        Some(format!("{name} {fault}"))
    });
    faults.collect()
}

#[test]
fn interface_has_only_grown_since_abi_1() {
    assert_eq!(incompatibilities(&read(FROZEN), &read(CURRENT)), [""; 0]);
}

#[test]
fn every_change_but_appending_is_noticed() {
    let frozen = read(FROZEN);
    let edits = [
        ("} BusloomSetup;", "uint64_t more; uint32_t and_more; } BusloomSetup;", ""),
        ("#define BUSLOOM_LOG_WARN 1", "#define BUSLOOM_LOG_WARN 1\n#define BUSLOOM_LOG_TRACE 4", ""),
        ("#define BUSLOOM_LOG_WARN 1", "#define BUSLOOM_LOG_WARN 2", "BUSLOOM_LOG_WARN has changed"),
        ("#define BUSLOOM_LOG_WARN 1", "", "BUSLOOM_LOG_WARN is gone"),
        ("uint64_t link_id;", "uint64_t more; uint64_t link_id;", "struct BusloomSetup has changed"),
        ("uint64_t link_id;", "double link_id;", "struct BusloomSetup has changed"),
        ("uint64_t at_us", "uint32_t at_us", "struct BusloomHost has changed"),
        (
            "} BusloomValue;",
            "double more; } BusloomValue;",
            "struct BusloomValue has no size, so it cannot grow",
        ),
        (
            "} BusloomEntity;",
            "uint32_t more; } BusloomEntity;",
            "struct BusloomEntity must grow by a field of eight bytes first",
        ),
        ("Entry)(void)", "Entry)(int)", "const struct BusloomPlugin *(*BusloomEntry)(void) is gone"),
    ];
    for (old, new, fault) in edits {
        assert!(frozen.contains(old), "{old}");
        assert_eq!(incompatibilities(&frozen, &frozen.replace(old, new)).concat(), fault);
    }
}
