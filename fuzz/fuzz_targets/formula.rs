#![no_main]

use robglm::{Design, Reader};

const TABLE: &str = "y,a,b,f,t\n1,0,2.5,u,TRUE\n0,1,-1,v,FALSE\n3,2,NA,w,TRUE\n2,5,0,u,FALSE\n";

libfuzzer_sys::fuzz_target!(|formula: &str| {
    let table = Reader::new().read_from(TABLE.as_bytes()).unwrap();
    if let Err(error) = Design::from_formula(&table, formula) {
        assert!(!error.to_string().is_empty());
    }
});
