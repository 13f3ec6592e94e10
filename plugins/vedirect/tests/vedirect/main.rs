//! The driver, its simulator and its probe on the bench.

mod captures;
mod limit;
mod probe;
mod rig;
mod simulated;
mod text;
mod writes;

#[test]
fn manual_lists_the_catalogue() {
    busloom_testkit::assert_entity_table(busloom_vedirect::descriptor());
}
