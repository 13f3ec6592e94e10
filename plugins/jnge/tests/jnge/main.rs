//! The driver through its C interface, on virtual time.

mod bus;
mod captures;
mod readings;
mod scan;
mod stand_in;
mod writes;

#[test]
fn the_manuals_entity_table_is_up_to_date() {
    busloom_testkit::assert_entity_table(busloom_jnge::descriptor());
}
