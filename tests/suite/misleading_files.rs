//! Files that are easily misread in silence.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use robglm::Reader;

use crate::common::*;

const ML: &str = "estimator=ml";

fn text_of(file: &str) -> String {
    std::fs::read_to_string(path(&format!("tests/hard-inputs/{file}"))).unwrap()
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn other_programs_marks_of_a_missing_number_are_missing() {
    for mark in ["-nan", "?", ".a", ".z", "#DIV/0!", "#REF!"] {
        let text = text_of("minus-nan.csv").replace("-nan", mark);
        let fit = fit_with(&parse(&text), "y ~ x", ML);
        assert_eq!(fit.design().row_count(), 58, "{mark}");
        assert_close(&[estimate(&fit, "x")], &[0.892975], 1e-6);
        assert_mentions(warning(fit.warnings(), "rows_dropped"), &["2"]);
    }
}

#[test]
fn levels_may_be_named_like_missing_or_infinite_numbers() {
    let text = text_of("level-named-na.csv");
    let table = Reader::new().na("").read_from(text.as_bytes()).unwrap();
    assert_close(
        &[estimate(&fit_with(&table, "y ~ x + region", ML), "regionNA")],
        &[1.59139],
        1e-5,
    );
    assert_mentions(
        warning(fit_with(&parse(&text), "y ~ x + region", ML).warnings(), "rows_dropped"),
        &["`na"],
    );
    assert!(
        fit_with(&hard_table("level-named-inf.csv"), "y ~ .", ML).coefficient("gINF").is_some()
    );
}

#[test]
fn an_accountants_negatives_do_not_become_levels() {
    for column in ["(1.5)\n2,(2.5)\n3,(4)", "1.5-\n2,2.5-\n3,4-"] {
        let table = parse(&format!("y,x\n1,{column}\n4,7\n"));
        assert_mentions(try_fit(&table, "y ~ x", ML).unwrap_err(), &["line 2", "not a number"]);
    }
}

#[test]
fn row_names_are_not_a_column() {
    let fit = fit_with(&hard_table("row-names-comma.csv"), "y ~ .", ML);
    assert_eq!(fit.formula(), "y ~ a + b + f");
    assert_close(&[fit.diagnostics()[0].response], &[-0.896914546624981], 1e-12);
}

#[test]
fn a_missing_or_late_header_is_noticed() {
    let numbers = "1.5,2\n2.5,4\n3,7\n5,8\n";
    let table = Reader::new().header(false).read_from(numbers.as_bytes()).unwrap();
    assert_eq!(fit_with(&table, "V1 ~ V2", ML).design().row_count(), 4);
    assert_mentions(Reader::new().read_from(numbers.as_bytes()).unwrap_err(), &["header = false"]);

    let prose =
        format!("Survey of the north field, 2021, by plot\nAll weights are dry\ny,x\n{numbers}");
    match Reader::new().read_from(prose.as_bytes()) {
        Ok(table) => assert_eq!(fit_with(&table, "y ~ x", ML).design().row_count(), 4),
        Err(error) => assert_mentions(error, &["header_line"]),
    }
}

#[test]
fn gzip_is_read_unless_it_is_cut_short_or_a_bomb() {
    let text = text_of("dates.csv");
    let packed = gzipped(text.as_bytes());
    let unpacked = Reader::new().read_from(&packed[..]).unwrap();
    assert_eq!(
        estimates(&fit_with(&unpacked, "y ~ x", ML)),
        estimates(&fit_with(&parse(&text), "y ~ x", ML))
    );
    assert_mentions(Reader::new().read_from(&packed[..packed.len() - 20]).unwrap_err(), &["gzip"]);

    let line = format!("1,2{}\n", " ".repeat(10_000));
    let bomb = [gzipped(b"y,x\n"), gzipped(line.repeat(100).as_bytes()).repeat(1000)].concat();
    assert_mentions(Reader::new().read_from(&bomb[..]).unwrap_err(), &["gzip", "300"]);
}

#[cfg(feature = "xlsx")]
mod workbooks {
    use super::*;

    fn fit(file: &str, formula: &str) -> robglm::Fit {
        fit_with(&hard_table(&format!("{file}.xlsx")), formula, ML)
    }

    #[test]
    fn an_error_cell_is_missing() {
        let fit = fit("error-cells", "y ~ .");
        assert!(!warning(fit.warnings(), "rows_dropped").is_empty());
        assert!(!fit.model().to_json().contains('#'));
    }

    #[test]
    fn a_merged_label_fills_its_rows() {
        assert_eq!(warning(fit("merged-labels", "y ~ .").warnings(), "rows_dropped"), "");
    }

    #[test]
    fn a_duration_is_a_number() {
        assert!(
            fit("durations", "y ~ .")
                .coefficients()
                .iter()
                .all(|c| !c.name.contains(':') && !c.name.contains("18"))
        );
    }

    #[test]
    fn a_totals_row_is_left_out() {
        let fit = fit("totals-row", "y ~ x");
        assert_close(&[estimate(&fit, "x")], &[3.03], 2e-3);
        assert!(!warning(fit.warnings(), "footer").is_empty());
    }

    #[test]
    fn a_hidden_sheet_forces_no_choice() {
        assert!(fit("hidden-sheet", "y ~ x").converged());
    }

    #[test]
    fn formulas_that_were_never_calculated_are_an_error() {
        let table = robglm::Table::read(path("tests/hard-inputs/uncalculated.xlsx"));
        assert_mentions(
            table.and_then(|table| try_fit(&table, "y ~ z", ML)).unwrap_err(),
            &["never calculated"],
        );
    }

    #[test]
    fn a_stray_cell_takes_little_memory() {
        let used = allocation_counter::measure(|| {
            drop(robglm::Table::read(path("tests/hard-inputs/stray-cell.xlsx")))
        });
        assert!(used.bytes_max < 20_000_000, "{used:?}");
    }
}
