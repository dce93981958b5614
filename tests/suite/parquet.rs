//! A Parquet file gives the result of its CSV.

use robglm::Table;

use crate::common::*;

/// Written by pyarrow with zstd, in two groups of rows. Beside the CSV's columns it has one of lists.
const FILE: &str = "tests/hard-inputs/kinds.parquet";

#[test]
fn text_that_starts_like_parquet_is_text() {
    assert_eq!(parse("PAR1,y\n1,2\n").row_count(), 1);
}

#[test]
#[cfg(not(feature = "parquet"))]
fn a_build_without_the_feature_names_it() {
    assert_mentions(Table::read(path(FILE)).unwrap_err(), &["feature `parquet`"]);
}

#[test]
#[cfg(feature = "parquet")]
fn each_kind_of_column_is_read_as_its_text() {
    use robglm::{Input, Job};

    let formula = "y ~ cut(single, c(0, 0.1, 0.3, 1)) + marked + I(level == 'hi') + whole + factor(long) + flag \
        + factor(word, levels = c('a', 'B', 'c c')) + money + wait + as.Date(day) + I(floor(as.Date(evening)))";
    let fit = |input: Input, formula: &str| Job::new().fit(&spec(formula, "estimator=ml"), input);
    let expected = fit(Input::File(path("tests/hard-inputs/kinds.csv")), formula).unwrap();
    let stream = Input::Stream(Box::new(std::fs::File::open(path(FILE)).unwrap()));
    for input in [Input::File(path(FILE)), stream] {
        assert_eq!(fit(input, formula).unwrap().coefficients(), expected.coefficients());
    }
    // The file has nulls of its own, so the word NA is a level there.
    assert!(fit(Input::File(path(FILE)), "y ~ word").unwrap().coefficient("wordNA").is_some());
    assert!(fit(Input::File(path(FILE)), "y ~ level").unwrap().coefficient("levelhi").is_some());
    assert_mentions(
        fit(Input::File(path(FILE)), "y ~ words").unwrap_err(),
        &["did you mean `word`"],
    );
}

#[test]
#[cfg(feature = "parquet")]
fn a_damaged_file_is_an_error_or_a_table() {
    let whole = std::fs::read(path(FILE)).unwrap();
    let read = |bytes: &[u8]| robglm::Reader::new().read_from(bytes);
    assert_mentions(read(&whole[..whole.len() / 2]).unwrap_err(), &["Parquet file is damaged"]);
    let rows = Table::read(path(FILE)).unwrap().row_count();
    for place in (4..whole.len()).step_by(7) {
        let mut bytes = whole.clone();
        bytes[place] ^= 0x55;
        assert!(read(&bytes).map_or(true, |table| table.row_count() == rows), "byte {place}");
    }
}
