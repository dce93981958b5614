//! Other codings of a factor change its coefficients, and nothing else.

use robglm::{EffectOptions, Model, Table};

use crate::common::*;

/// Counts in four levels of `g`, of which the last is rare, and in two of `h`. Two rows are gross.
fn counts(rows: usize) -> Table {
    let random = &mut random(1);
    let (x, noise) = (normals(random, rows), normals(random, rows));
    let level = |row: usize| if row < 4 { 3 } else { row % 3 };
    let mean = |row: usize| (2.0 + 0.3 * x[row] + [0.0, 0.4, -0.5, 1.5][level(row)]).exp();
    let mut y = Vec::from_iter(
        (0..rows).map(|row| (mean(row) + mean(row).sqrt() * noise[row]).round().max(0.0)),
    );
    (y[20], y[31]) = (900.0, 700.0);
    let table =
        table_of(&y, &[x]).with_text("g", (0..rows).map(|row| ["a", "b", "c", "d"][level(row)]));
    table.unwrap().with_text("h", (0..rows).map(|row| ["u", "v"][row % 2])).unwrap()
}

#[test]
fn the_coefficients_are_those_of_r() {
    // glm(Days ~ Age * Sex, poisson, quine, contrasts = list(Age = contr.poly, Sex = contr.sum))
    let fit = fit_with(
        &table("quine"),
        "Days ~ Age * Sex",
        "family=poisson estimator=ml contrasts=Age=poly contrasts=Sex=sum",
    );
    let names = Vec::from_iter(fit.coefficients().iter().map(|line| line.name.as_str()));
    assert_eq!(names[1..6], ["Age.L", "Age.Q", "Age.C", "Sex1", "Age.L:Sex1"]);
    assert_close(
        &estimates(&fit),
        &[
            2.747498599,
            0.335805671,
            0.207045587,
            -0.469068911,
            0.013405813,
            -0.451510343,
            -0.161273557,
            0.168916840,
        ],
        1e-6,
    );
    // Without its margin, a product's coding changes the model too. R has the same columns.
    let fit = fit_with(&table("pima"), "glu ~ bmi:ped + bmi:cut(age, 3)", "estimator=ml");
    let other = spec("glu ~ bmi:ped + bmi:cut(age, 3)", "estimator=ml")
        .with("contrasts", "cut(age,3)=helmert")
        .unwrap();
    let design = other.design(&table("pima")).unwrap();
    let other = other.fitter(&design).unwrap().fit(&design).unwrap();
    assert_close(&[fit.deviance(), other.deviance()], &[470641.859, 476707.217], 1e-6);
}

#[test]
fn triage_predictions_and_effects_do_not_depend_on_the_coding() {
    for (rows, formula, options) in [
        (200, "y ~ x1 + g * h", "goal=explain"),
        (200, "y ~ 0 + h + g + x1", "goal=explain"),
        (200, "y ~ x1 + g + h", "goal=explain hurdle=true"),
        (200, "y ~ x1 + g + h", "goal=cautious replicates=20"),
        (200, "y ~ x1 + g + h", "goal=explain forms=true"),
        (120_000, "y ~ x1 + g", "goal=explain"),
    ] {
        let data = counts(rows);
        let found = |contrasts: &str| {
            let spec = spec(formula, format!("family=poisson {options} {contrasts}").trim());
            let outcome = robglm::Job::new()
                .run(robglm::Command::Select, &spec, robglm::Input::Table(data.clone()))
                .unwrap();
            let model = Model::from_json(&outcome.model().to_json()).unwrap();
            let few = counts(200);
            let effects = model.effects(&few, &EffectOptions::default()).unwrap().effects;
            let effects = effects.iter().map(|effect| effect.change.estimate);
            (
                outcome.fit().map(rows_set_aside),
                Vec::from_iter(means(&model, &few).into_iter().chain(effects)),
            )
        };
        let usual = found("");
        for coding in ["sum", "helmert", "poly"] {
            let coded = found(&format!("contrasts=g={coding}"));
            assert_eq!(coded.0, usual.0, "{options} {coding}");
            assert_close(&coded.1, &usual.1, 1e-4);
        }
    }
}

#[test]
fn imputed_levels_and_shrunken_ones_have_their_coding() {
    let data = counts(300);
    let holes = (0..300).map(|row| if row % 9 == 8 { "" } else { ["u", "v", "w"][row / 3 % 3] });
    let data = data.with_text("k", holes).unwrap();
    for (options, tolerance) in [("goal=explain keep=k", 1e-5), ("goal=predict", 0.05)] {
        let predicted = |contrasts: &str| {
            let options = format!("family=poisson missing=impute {options} {contrasts}");
            means(&select_with(&data, "y ~ x1 + g + k", options.trim()).model(), &data)
        };
        assert_close(&predicted("contrasts=k=poly contrasts=g=sum"), &predicted(""), tolerance);
    }
}

#[test]
fn contrasts_that_cannot_apply_are_refused() {
    let few = r#"contrasts=g=[{"name":"1","values":{"a":1,"b":0,"c":0,"d":0}}]"#;
    for (options, words) in [
        ("contrasts=x1=sum", "no factor `x1`"),
        ("contrasts=g=sun", "did you mean `sum`"),
        ("contrasts=sum", "name no factor"),
        ("contrasts=g=sum contrasts=g=poly", "twice"),
        (few, "fewer contrasts"),
        (&few.replace(r#","d":0"#, ""), "its level `d`"),
    ] {
        assert_mentions(try_fit(&counts(60), "y ~ x1 + g", options).unwrap_err(), &[words]);
    }
}
