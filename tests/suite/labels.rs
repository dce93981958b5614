//! Labels, dates, holes and summaries in formulas.

use robglm::binding::{Stored, StoredTable};
use robglm::{Input, Job, Model, Spec};

use crate::common::*;

/// Each formula with the rows, the last coefficient and the deviance of R's `lm`.
#[track_caller]
fn assert_as_in_r(file: &str, cases: &[(&str, usize, f64, f64)]) {
    let data = hard_table(file);
    for &(formula, rows, last, deviance) in cases {
        let fit = fit_with(&data, formula, "estimator=ml");
        assert_eq!(fit.design().row_count(), rows, "{formula}");
        assert_close(&[last_line(&fit)[0], fit.deviance()], &[last, deviance], 1e-6);
        let predicted = Model::from_json(&fit.model().to_json()).unwrap().predict(&data).unwrap();
        let fitted: Vec<f64> = fit.diagnostics().iter().map(|row| row.fitted).collect();
        assert_close(&predicted.means().into_iter().flatten().collect::<Vec<_>>(), &fitted, 1e-9);
    }
}

#[test]
fn summaries_holes_and_declared_levels_are_as_in_r() {
    #[rustfmt::skip]
    let cases = [
        (r#"y ~ cut(x, quantile(x), include.lowest = TRUE)"#, 120, 6.3875000, 318.6851034),
        (r#"y ~ cut(x, quantile(x, seq(0, 1, 1/3)), include.lowest = TRUE)"#, 120, 6.0316250, 394.6422305),
        (r#"y ~ cut(x, seq(0, 10, by = 2.5))"#, 120, 6.7632067, 296.7257785),
        (r#"y ~ I((x - mean(x))^2)"#, 120, 0.0058859, 1136.5690702),
        (r#"y ~ I(mean(z, na.rm = TRUE)^2 * x)"#, 120, 1353.2852904, 271.3119010),
        (r#"y ~ I(x > median(x))"#, 120, 5.0428333, 373.8607024),
        (r#"y ~ is.na(u) + ifelse(is.na(u), 0, u)"#, 120, -0.8537549, 1129.0184906),
        (r#"y ~ ifelse(k > 0, z, x)"#, 119, 0.2829102, 1046.8963288),
        (r#"y ~ I(m %% 3) + I(-m %/% 3)"#, 120, -0.0355090, 1134.6699699),
        (r#"y ~ splines::ns(x, 3)"#, 120, 7.7035478, 252.6959381),
        (r#"y ~ sin(2 * pi * x/10)"#, 120, -3.2031700, 476.3786196),
        (r#"y ~ I(x < Inf & k > 1L)"#, 120, 0.1649598, 1136.1401003),
        (r#"y ~ I(z > 0 & log(z) > -1)"#, 119, 1.5286811, 1073.3568481),
        (r#"y ~ I(u > 0.5 | k > 0)"#, 119, -0.0051781, 1136.6498538),
        (r#"y ~ I(factor(g, levels = c("lo", "mid", "top"), ordered = TRUE) >= "mid")"#, 83, -0.1620848, 841.4337574),
        (r#"y ~ I(as.Date(day) %in% c("2021-03-04"))"#, 120, -0.7347931, 1134.6780490),
        (r#"y ~ I(b %in% 1)"#, 120, 0.0286154, 1136.7413486),
        (r#"y ~ as.numeric(cut(gap, 5))"#, 120, -0.0809250, 1133.6222925),
        (r#"y ~ as.numeric(factor(g, levels = c("lo", "none", "mid", "top")))"#, 83, -0.0540283, 841.4337574),
        (r#"y ~ as.numeric(relevel(factor(g, levels = c("lo", "none", "mid", "top")), ref = 3))"#, 83, -0.0810424, 841.4337574),
        (r#"y ~ floor(x/2)"#, 120, 1.9965845, 314.2821363),
    ];
    assert_as_in_r("empty-levels.csv", &cases);
}

#[test]
fn codes_and_dates_are_compared_as_in_r() {
    #[rustfmt::skip]
    let cases = [
        (r#"y ~ I(code %in% c("01", "A1"))"#, 120, 0.9212314, 230.0313772),
        (r#"y ~ I(code == "01")"#, 120, 1.7846674, 192.5281811),
        (r#"y ~ factor(code, levels = c("A1", "01"))"#, 44, 1.8574322, 66.3716632),
        (r#"y ~ relevel(factor(code), "02")"#, 120, 0.3186552, 189.2556661),
        (r#"y ~ I(log(dose, 10) >= 3)"#, 120, -0.3938135, 249.0282319),
        (r#"y ~ I(as.Date(day) + 30 == "2021-03-04")"#, 120, -1.5477379, 251.3053745),
        (r#"y ~ as.Date(long, format = "%d %b %Y")"#, 120, 0.0032996, 247.4102748),
        (r#"y ~ as.Date(stamp, format = "%d%b%Y")"#, 120, 0.0032996, 247.4102748),
    ];
    assert_as_in_r("formula-corners.csv", &cases);
}

#[test]
fn a_summary_is_that_of_the_rows_fitted_and_not_of_new_ones() {
    let model =
        fit_with(&parse("y,x\n1,-9\n2,-6\n4,0\n"), "y ~ 0 + I(mean(x)^2 + x)", "estimator=ml")
            .model();
    let found = means(&model, &parse("x\n0\n25\n"));
    assert_close(&[found[1] / found[0]], &[2.0], 1e-12);
    let [patsy, plain] = ["C(k)", "factor(k)"]
        .map(|term| hard_fit("empty-levels.csv", &format!("y ~ {term}"), "estimator=ml"));
    assert_eq!(estimates(&patsy), estimates(&plain));
}

#[test]
fn long_identifiers_stay_apart() {
    let data = hard_table("long-ids.csv");
    assert_close(
        &std_errors(&fit_with(&data, "y ~ x", "cluster=firm estimator=ml")),
        &[0.1345, 0.1454],
        5e-5,
    );
    let fit = fit_with(&data, "y ~ factor(firm)", "estimator=ml");
    assert_eq!(fit.coefficients().len(), 60);
    let model = Model::from_json(&fit.model().to_json()).unwrap();
    assert_close(
        &means(&model, &data),
        &fit.diagnostics().iter().map(|row| row.fitted).collect::<Vec<_>>(),
        1e-9,
    );
    assert_mentions(
        model.predict(&parse("firm\n20240615000010000\n")).unwrap_err(),
        &["has not seen"],
    );

    let ids = [0, 0, 1, 1].map(|last| Some((1 << 60) + last));
    let mut stored = StoredTable::default();
    stored.add("id", Stored::Integers(ids.into()), false).unwrap();
    let table = stored.into_table().with_numbers("y", [1, 3, 6, 8]).unwrap();
    assert_close(
        &estimates(&fit_with(&table, "y ~ factor(id)", "estimator=ml")),
        &[2.0, 5.0],
        1e-12,
    );
}

#[test]
fn a_leading_zero_matters_only_among_words() {
    let names = |text: &str| {
        let fit = fit_with(&parse(text), "y ~ factor(f)", "estimator=ml");
        fit.coefficients()[1..].iter().map(|c| c.name.replace("factor(f)", "")).collect::<Vec<_>>()
    };
    assert_eq!(names("y,f\n1,1\n2,01\n3,02\n4,02\n"), ["2"]);
    assert_eq!(names("y,f\n1,1\n2,01\n3,02\n4,A\n5,A\n"), ["1", "02", "A"]);
}

#[test]
fn an_accent_that_is_stored_in_two_ways_is_told() {
    let table = parse("y,f\n1,caf\u{e9}\n2,cafe\u{301}\n3,tea\n5,tea\n");
    assert_mentions(
        warning(fit_with(&table, "y ~ f", "estimator=ml").warnings(), "similar_levels"),
        &["caf"],
    );
}

#[test]
fn labels_that_look_like_one_number_stay_apart_in_any_batch_of_new_rows() {
    let data = parse("y,v\n1,1.1\n1,1.1\n5,1.10\n5,1.10\n9,1.x\n9,1.x\n");
    let model = fit_with(&data, "y ~ factor(v)", "estimator=ml").model();
    for (batch, expected) in
        [("1.10\n", &[5.0][..]), ("1.1\n1.10\n", &[1.0, 5.0]), ("1.10\n1.x\n", &[5.0, 9.0])]
    {
        let new = Input::Stream(Box::new(std::io::Cursor::new(format!("v\n{batch}"))));
        let found = Job::new().predict(&Spec::new(), new, &model).unwrap().means();
        assert_close(&Vec::from_iter(found.into_iter().flatten()), expected, 1e-9);
    }
}
