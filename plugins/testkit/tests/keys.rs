//! One quantity has one key, name and unit in every driver. The manual's generated tables are the evidence.

use std::collections::BTreeMap;

/// Each row of each driver's entity table: the page, the key, the name, and a number's unit.
fn rows() -> Vec<[String; 4]> {
    let mut rows = Vec::new();
    for page in std::fs::read_dir(busloom_testkit::checkout().join("docs/drivers")).expect("the manual") {
        let page = page.expect("a page");
        let text = std::fs::read_to_string(page.path()).expect("text");
        let table = text.lines().skip_while(|line| !line.starts_with("<!-- entities")).skip(3);
        for line in table.take_while(|line| line.starts_with('|')) {
            let cells: Vec<_> = line.split('|').map(str::trim).collect();
            let (step, unit) = cells[3].split_once(' ').unwrap_or((cells[3], ""));
            let unit = if step.parse::<f64>().is_ok() { unit } else { "no number" };
            rows.push([&*page.file_name().to_string_lossy(), cells[1], cells[2], unit].map(String::from));
        }
    }
    assert!(!rows.is_empty());
    rows
}

#[test]
fn a_key_has_one_name_and_unit_in_every_driver() {
    let mut first = BTreeMap::new();
    for [page, key, name, unit] in rows() {
        let (other, meaning) =
            first.entry(key.clone()).or_insert((page.clone(), [name.clone(), unit.clone()]));
        assert_eq!(*meaning, [name, unit], "{key} in {other} and {page}");
    }
}

#[test]
fn a_name_has_one_key_in_every_driver() {
    let mut first = BTreeMap::new();
    for [page, key, name, _] in rows() {
        let (other, known) = first.entry(name.clone()).or_insert((page.clone(), key.clone()));
        assert_eq!(*known, key, "{name} in {other} and {page}");
    }
}
