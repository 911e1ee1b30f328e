#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| shardring_fuzz::report(text));
