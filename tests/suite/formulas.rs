//! Functions of text and dates, the coding of terms, and what a formula refuses.

use robglm::Model;

use crate::common::*;

const ML: &str = "estimator=ml";

fn names(fit: &robglm::Fit) -> Vec<&str> {
    fit.coefficients().iter().map(|coefficient| coefficient.name.as_str()).collect()
}

#[test]
fn the_baseline_and_the_event_can_be_chosen() {
    let quine = table("quine");
    let usual = fit_with(&quine, "Days ~ Eth", ML);
    for term in [
        "relevel(Eth, ref = \"N\")",
        "relevel(factor(Eth), 'N')",
        "factor(Eth, levels = c('N', 'A'))",
        "I(Eth == 'A')",
        "I(Eth %in% c('A', 'Z'))",
        "ifelse(Eth != 'A', 0, 1)",
    ] {
        let fit = fit_with(&quine, &format!("Days ~ {term}"), ML);
        assert_close(&estimates(&fit)[1..], &[-estimate(&usual, "EthN")], 1e-9);
        assert_close(
            &means(&Model::from_json(&fit.model().to_json()).unwrap(), &quine),
            &means(&usual.model(), &quine),
            1e-9,
        );
    }
    let [yes, no] = ["type ~ glu", "type == 'No' ~ glu"]
        .map(|formula| fit_with(&table("pima"), formula, "family=binomial"));
    assert_close(&[estimate(&no, "glu")], &[-estimate(&yes, "glu")], 1e-7);
    assert_eq!(
        names(&fit_with(&quine, "Days ~ relevel(Eth, ref = \"N\")", ML))[1],
        "relevel(Eth, ref = \"N\")A"
    );
}

#[test]
fn a_date_is_a_number_of_days() {
    let dates = hard_table("dates.csv");
    let fit = fit_with(&dates, "y ~ x + as.Date(day)", ML);
    assert_close(&[1e3 * estimates(&fit)[2]], &[0.44960], 1e-5);
    let later = means(&fit.model(), &parse("x,day\n0,2030-01-01\n0,2030-01-11\n"));
    assert_close(&[later[1] - later[0]], &[10.0 * estimates(&fit)[2]], 1e-9);
    let bare = fit_with(&dates, "y ~ x + day", ML);
    assert_mentions(warning(bare.warnings(), "date_as_number"), &["factor(day)"]);
    assert_eq!(estimates(&bare), estimates(&fit));

    let unclear = parse("y,day\n1,01/02/2021\n2,03/04/2021\n4,05/06/2021\n");
    assert_mentions(try_fit(&unclear, "y ~ as.Date(day)", ML).unwrap_err(), &["format"]);
    assert!(try_fit(&unclear, "y ~ as.Date(day, format = '%d/%m/%Y')", ML).is_ok());
}

#[test]
fn levels_of_numbers_are_those_that_r_prints() {
    assert_eq!(
        fit_with(&hard_table("float-levels.csv"), "y ~ factor(a + b)", ML).coefficients().len(),
        2
    );
}

#[test]
fn interactions_are_coded_as_in_r() {
    let data = hard_table("formula-coding.csv");
    let deviances = ["y ~ 0 + a:b + a:h", "y ~ (b + f:g + b:g)^2"]
        .map(|formula| fit_with(&data, formula, ML).deviance());
    assert_close(&deviances, &[147.79, 145.15], 5e-5);
}

#[test]
fn faults_in_a_formula_are_named() {
    for (term, words) in [
        ("spline(rm, df = 3)", &["`spline`"][..]),
        ("ns(rm, 100000000)", &["100"]),
        ("bs(rm, df = 1e9)", &["100"]),
        ("poly(rm, 5000)", &["20"]),
        ("poly(chas, 3)", &["poly"]),
        ("ns(rm, size = 3)", &["size"]),
        ("relevel(factor(chas), ref = '7')", &["`ref`", "`0`, `1`"]),
        ("cut(rm, 1e9)", &["cut"]),
    ] {
        let error = try_fit(&table("boston"), &format!("medv ~ {term}"), ML).unwrap_err();
        assert_mentions(&error, words);
        assert!(!error.to_string().contains("expected `)`"));
    }
}

#[test]
fn a_suggested_name_works_as_pasted() {
    let data = parse("y,the `real` dose\n1,2\n2,5\n4,6\n");
    let message = try_fit(&data, "y ~ `the real dose`", ML).unwrap_err().to_string();
    let suggested = r"`the \`real\` dose`";
    assert_mentions(message, &[suggested]);
    assert!(try_fit(&data, &format!("y ~ {suggested}"), ML).is_ok());
}
