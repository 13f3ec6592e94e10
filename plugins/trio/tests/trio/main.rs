//! The driver against the document, its simulator and every way for a module to run unasked.

mod document;
mod reading;
mod rig;
mod safety;
mod sharing;
mod writing;

#[test]
fn the_manuals_entity_table_is_up_to_date() {
    busloom_testkit::assert_entity_table(busloom_trio::descriptor());
}
