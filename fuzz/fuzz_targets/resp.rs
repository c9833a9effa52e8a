#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    recipe_fuzz::RESP.check(input);
});
