#![no_main]
libfuzzer_sys::fuzz_target!(|input: &[u8]| checks::quad_id(input));
