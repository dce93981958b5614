#![no_main]

use robglm::{Design, Reader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let table = Reader::new().keep_empty_rows(bytes.len() % 2 == 0).read_from(bytes);
    if let Err(error) = table.and_then(|table| Design::from_formula(&table, "y ~ .")) {
        assert!(!error.to_string().is_empty());
    }
});
