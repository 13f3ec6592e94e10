//! The driver, its simulator and its probe on the bench.

mod captures;
mod limit;
mod probe;
mod rig;
mod simulated;
mod text;
mod writes;

#[test]
fn the_manuals_entity_table_is_up_to_date() {
    busloom_testkit::assert_entity_table(busloom_vedirect::descriptor());
}
