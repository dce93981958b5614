//! Effects are those of the people in the data, and exact.

use robglm::{Effect, EffectOptions, Table};

use crate::common::*;

fn effects(data: &Table, formula: &str, options: &str) -> Vec<Effect> {
    let model = fit_with(data, formula, &format!("estimator=ml {options}")).model();
    model.effects(data, &EffectOptions::default()).unwrap().effects
}

fn values(effects: &[Effect]) -> Vec<f64> {
    effects
        .iter()
        .flat_map(|effect| [effect.change.estimate, effect.change.std_error.unwrap()])
        .collect()
}

#[test]
fn the_trials_of_cbind_count_as_their_own_rows_do() {
    let groups = [(0, 2, 40), (1, 3, 10), (2, 4, 5), (3, 2, 3)];
    let grouped = groups.map(|(x, hits, trials)| format!("{x},{hits},{trials}\n")).concat();
    let of_group =
        |(x, hits, trials)| (0..trials).map(move |k| format!("{x},{}\n", u8::from(k < hits)));
    let single: String = groups.into_iter().flat_map(of_group).collect();
    let (grouped, single) = (parse(&format!("x,h,n\n{grouped}")), parse(&format!("x,y\n{single}")));
    let formula = "cbind(h, n - h) ~ x";
    assert_close(
        &values(&effects(&grouped, formula, "")),
        &values(&effects(&single, "y ~ x", "family=binomial")),
        1e-6,
    );

    let found = fit_with(&grouped, formula, "").model().effects(&single, &EffectOptions::default());
    assert_mentions(warning(&found.unwrap().warnings, "unweighted"), &["`h`", "`n`"]);
}

#[test]
fn a_slope_through_a_logarithm_is_the_derivative_at_any_scale() {
    let (noise, z) = simulate("gaussian", 1, 200, 0.0, &[0.0]);
    for scale in [1e-4, 1.0, 1e6, 1e13] {
        let x = Vec::from_iter(
            z[0].iter().map(|&z| if z < -0.5 { 0.0 } else { scale * (3.0 * z).exp() }),
        );
        let y = Vec::from_iter(x.iter().zip(&noise).map(|(x, noise)| x.ln_1p() + noise));
        let (data, formula) = (table_of(&y, std::slice::from_ref(&x)), "y ~ log(x1 + 1) + x1");
        let beta = estimates(&fit_with(&data, formula, "estimator=ml"));
        let exact = x.iter().map(|x| beta[1] / (1.0 + x) + beta[2]).sum::<f64>() / 200.0;
        assert_close(&[effects(&data, formula, "")[0].change.estimate / exact], &[1.0], 1e-6);
    }
}

#[test]
fn what_never_changed_alone_has_a_reason_and_no_estimate() {
    let lacking = |found: &[Effect]| {
        assert!(
            found.iter().all(|effect| effect.reason.is_some() == effect.change.estimate.is_nan())
        );
        let lacking = found.iter().filter(|effect| effect.reason.is_some());
        Vec::from_iter(
            lacking.map(|e| {
                format!("{} {}{}", e.variable, e.contrast, e.group.as_deref().unwrap_or(""))
            }),
        )
    };
    let (y, mut x) = simulate("gaussian", 2, 60, 0.0, &[1.0, 1.0, 0.0]);
    x[2] = x[0].iter().map(|x| 3.0 - 2.0 * x).collect();
    let found = effects(&table_of(&y, &x), "y ~ .", "");
    assert_eq!((lacking(&found), found.len()), (vec!["x1 slope".into(), "x3 slope".into()], 3));

    // No row has both c and v.
    let cells =
        (0..60).map(|row| [("a", "u"), ("a", "v"), ("b", "u"), ("b", "v"), ("c", "u")][row % 5]);
    let (f, g): (Vec<&str>, Vec<&str>) = cells.unzip();
    let data = table_of(&y, &x).with_text("f", f).unwrap().with_text("g", g).unwrap();
    let model = fit_with(&data, "y ~ f * g + x1", "estimator=ml").model();
    let found = model.effects(&data, &EffectOptions::default()).unwrap();
    assert_eq!(lacking(&found.effects), ["f c", "g v"]);
    assert_mentions(warning(&found.warnings, "no_effect"), &["`f`", "cannot be estimated"]);
    let by_g = model.effects(&data, &EffectOptions::default().by("g")).unwrap();
    assert_eq!(lacking(&by_g.effects), ["f cv", "g vu"]);
}

#[test]
fn a_column_that_is_a_factor_and_a_number_has_its_levels_compared() {
    let (y, mut x) = simulate("gaussian", 3, 90, 0.0, &[1.0, 0.0]);
    x[1] = (0..90).map(|row| f64::from(1 + row % 3)).collect();
    let (data, formula) = (table_of(&y, &x), "y ~ factor(x2) + x2:x1");
    let model = fit_with(&data, formula, "estimator=ml").model();
    let total = |level: f64| {
        means(&model, &table_of(&y, &[x[0].clone(), vec![level; 90]])).iter().sum::<f64>()
    };
    let found = Vec::from_iter(
        effects(&data, formula, "").iter().take(2).map(|effect| effect.change.estimate),
    );
    assert_close(&found, &[2.0, 3.0].map(|level| (total(level) - total(1.0)) / 90.0), 1e-9);
}

#[test]
fn rows_with_holes_are_averaged_too() {
    let (y, whole) = simulate("poisson", 4, 3000, 2.0, &[0.6, 0.4, 0.3]);
    let slopes =
        |effects: Vec<Effect>| Vec::from_iter(effects.iter().map(|effect| effect.change.estimate));
    let expected = slopes(effects(&table_of(&y, &whole), "y ~ .", "family=poisson"));
    // Large counts mostly lack x1, and every other row lacks one of the other columns.
    let mut x = whole.clone();
    (0..3000).for_each(|row| {
        x[if y[row] > 3.0 && row % 3 > 0 { 0 } else { 1 + row % 2 }][row] = f64::NAN
    });
    let data = table_of(&y, &x);
    assert_close(
        &slopes(effects(&data, "y ~ .", "family=poisson missing=impute")),
        &expected,
        0.15,
    );

    let model = fit_with(&data, "y ~ x1 + is.na(x1)", "family=poisson missing=impute").model();
    let unanswered = Table::new().with_numbers("x1", x[0].clone()).unwrap();
    let found = model.effects(&unanswered, &EffectOptions::default()).unwrap().effects;
    assert_eq!(
        Vec::from_iter(found.iter().map(|effect| effect.variable.as_str())),
        ["x1", "is.na(x1)"]
    );
    assert!(found[1].change.lower > Some(0.0));
}
