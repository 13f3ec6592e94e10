//! The driver against the document, its simulator and every way for a module to run unasked.

mod document;
mod reading;
mod rig;
mod safety;
mod sharing;
mod writing;

#[test]
fn the_manual_lists_every_entity() {
    busloom_testkit::assert_entity_table(busloom_trio::descriptor());
}
