#![no_main]

use robglm::{Model, Reader};

const TABLE: &str = "District,Group,Age,Holders\n1,<1l,<25,197\n2,>2l,>35,3\n";

libfuzzer_sys::fuzz_target!(|json: &str| {
    let table = Reader::new().read_from(TABLE.as_bytes()).unwrap();
    if let Ok(predictions) = Model::from_json(json).and_then(|model| model.predict(&table)) {
        assert!(predictions.means().into_iter().flatten().all(f64::is_finite));
    }
});
