//! The committed header is what the code says.

#[test]
fn header_is_up_to_date() {
    let root = env!("CARGO_MANIFEST_DIR");
    let config = cbindgen::Config::from_file(format!("{root}/cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(format!("{root}/src/abi.rs"));
    let mut header = Vec::new();
    builder.generate().unwrap().write(&mut header);
    busloom_testkit::assert_generated("plugin-api/include/busloom.h", &String::from_utf8(header).unwrap());
}
