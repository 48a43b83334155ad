#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| admin_auth::fuzzing::run("form", input));
