//! Files with comments, units, money, padding or totals, and the advice for those that cannot be read.

use robglm::{Input, Job, Reader, Table};

use crate::common::*;

fn run(file: &str, formula: &str, options: &str) -> robglm::Result<robglm::Fit> {
    let input = Input::File(path(&format!("tests/hard-inputs/{file}")));
    Job::new().fit(&spec(formula, &format!("estimator=ml {options}")), input)
}

#[test]
fn each_gives_the_fit_of_a_clean_file() {
    for (file, formula, options, expected) in [
        ("hash-header.txt", "temp ~ depth", "", &[18.32171, -0.305982][..]),
        ("units-line.txt", "crop ~ rain", "header_line=2", &[2.241748, 0.00453953]),
        ("currency.csv", "rent ~ rooms", "", &[544.509, 309.138]),
        (
            "headerless-spaces-and-tab.data",
            "V1 ~ V2 + V3",
            "header=false",
            &[0.11166, 2.10628, -0.12679],
        ),
    ] {
        assert_close(&estimates(&run(file, formula, options).unwrap()), expected, 1e-5);
    }
    assert_eq!(
        hard_table("padded.csv.gz").numbers("stack.loss"),
        table("stackloss").numbers("stack.loss")
    );
}

#[test]
fn amounts_are_numbers_only_in_one_currency() {
    assert_eq!(parse("a;b\n28,51 €;1\n1.200,5 €;2\n").numbers("a").unwrap(), [28.51, 1200.5]);
    assert_eq!(parse("a,b\n-$3.5,1\n$4,2\n").numbers("a").unwrap(), [-3.5, 4.0]);
    assert_mentions(parse("a,b\n$3,1\n€4,2\n").numbers("a").unwrap_err(), &["`$3`"]);
}

#[test]
fn a_name_may_start_with_a_hash() {
    assert!(parse("# of kids,age\n1,30\n2,40\n").names().eq(["# of kids", "age"]));
    assert!(parse("# x y\n1 30\n2 40\n").names().eq(["x", "y"]));
    assert!(parse("# made today, by hand\n# in metres\nx,y\n1,30\n2,40\n").names().eq(["x", "y"]));
}

#[test]
fn a_refusal_names_the_cure() {
    assert_mentions(run("units-line.txt", "crop ~ rain", "").unwrap_err(), &["header_line"]);
    assert_mentions(run("headerless-dates.csv", "V2 ~ V3", "").unwrap_err(), &["header = false"]);
    for family in ["beta", "quasi-binomial"] {
        let refusal = try_fit(&parse("y\n12.5\n40\n77\n"), "y ~ 1", &format!("family={family}"));
        assert_mentions(refusal.unwrap_err(), &["I(y/100)"]);
    }
    for (start, name) in [(&b"\xfd7zXZ\0\0"[..], "xz"), (b"BZh91AY&SY\0", "bzip2")] {
        assert_mentions(Reader::new().read_from(start).unwrap_err(), &[name, "unpack"]);
    }
    let refusal = try_select(&table("boston"), "medv ~ .", "search=exhaustive replicates=100000");
    assert_mentions(refusal.unwrap_err(), &["models times replicates"]);
}

#[cfg(feature = "xlsx")]
#[test]
fn totals_are_left_out_and_stored_zeros_refused() {
    let fit = run("totals-then-note.xlsx", "y ~ a", "").unwrap();
    assert_eq!(fit.design().row_count(), 40);
    assert_close(&estimates(&fit)[..1], &[-0.1463], 5e-5);
    assert_mentions(
        run("formulas-stored-as-zero.xlsx", "y ~ a", "").unwrap_err(),
        &["never calculated"],
    );

    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write(0, 0, "y").unwrap().write_column(1, 0, [1, 2, 4, 8]).unwrap();
    sheet.write(5, 0, rust_xlsxwriter::Formula::new("SUM(A2:A5)").set_result("15")).unwrap();
    let table: Table = Reader::new().read_from(&workbook.save_to_buffer().unwrap()[..]).unwrap();
    assert_eq!(table.numbers("y").unwrap(), [1.0, 2.0, 4.0, 8.0]);
}
