//! The driver on the bench: against the document, the captures, the field reports and its simulator.

mod controls;
mod link;
mod readings;
mod recordings;
mod rig;
mod settings;
mod timing;

#[test]
fn the_manual_lists_every_entity() {
    busloom_testkit::assert_entity_table(busloom_vebus::descriptor());
}
