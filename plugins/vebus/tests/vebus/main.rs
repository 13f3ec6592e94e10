//! The driver on the bench: against the document, the captures, the field reports and its simulator.

mod controls;
mod link;
mod readings;
mod recordings;
mod rig;
mod settings;
mod timing;

#[test]
fn the_manuals_entity_table_is_up_to_date() {
    busloom_testkit::assert_entity_table(busloom_vebus::descriptor());
}
