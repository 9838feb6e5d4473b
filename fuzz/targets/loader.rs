#![no_main]
libfuzzer_sys::fuzz_target!(|input: &[u8]| checks::loader(input));
ng911_fuzz::mutate_as_der!();
