//! What a run with no options does about what it notices.

use robglm::{Goal, Table};

use crate::common::*;

#[test]
fn naming_any_part_of_the_papers_method_gives_that_method() {
    let possum = table("possum");
    let select =
        |options: &str| select_with(&possum, "Diversity ~ .", &format!("family=poisson {options}"));
    let (plain, cautious) = (select(""), select("goal=cautious"));
    assert_eq!((plain.goal(), plain.best().estimator()), (Goal::Explain, "triage"));
    assert_eq!(cautious.selected(), ["Stags", "Habitat"]);
    for options in ["criterion=bootstrap", "estimator=cr", "penalty=2", "loss=deviance"] {
        assert_eq!(select(options).models()[0].score, cautious.models()[0].score, "{options}");
    }
}

#[test]
fn a_response_that_is_mostly_zero_has_the_slopes_of_least_squares() {
    let (y, x) = simulate("gaussian", 1, 600, -1.5, &[1.0]);
    let data = table_of(&Vec::from_iter(y.iter().map(|y| (3.0 * y).max(0.0).round())), &x);
    let [found, expected] =
        ["", "estimator=ml"].map(|options| estimates(&fit_with(&data, "y ~ x1", options)));
    assert_close(&found, &expected, 1e-9);
}

/// Deaths from coronary disease among British doctors (Doll and Hill 1966). Breslow (1985) has the rate ratio.
#[test]
fn a_small_table_of_counts_keeps_its_confounder() {
    let deaths = [2, 12, 28, 28, 31, 32, 104, 206, 186, 102];
    let years = [18790, 10673, 5710, 2585, 1462, 52407, 43248, 28612, 12663, 5317];
    let x = [|row| row / 5, |row| row % 5]
        .map(|of: fn(i32) -> i32| (0..10).map(of).map(f64::from).collect());
    let data = table_of(&deaths.map(f64::from), &x).with_numbers("years", years).unwrap();
    let chosen = select_with(&data, "y ~ x1 + factor(x2) + offset(log(years))", "family=poisson");
    assert_eq!(chosen.selected(), ["x1", "factor(x2)"]);
    assert_close(&[estimate(chosen.best(), "x1").exp()], &[1.426], 1e-3);

    let mistyped =
        table_of(&deaths.map(|count| f64::from(if count == 12 { 1200 } else { count })), &x);
    let fit = fit_with(
        &mistyped.with_numbers("years", years).unwrap(),
        &chosen.best().formula(),
        "family=poisson",
    );
    assert_ne!(warning(fit.warnings(), "overdispersion"), "");
}

/// Men and women who applied to six departments at Berkeley (Bickel, Hammel and O'Connell 1975).
const ADMITTED: [usize; 12] = [512, 89, 353, 17, 120, 202, 138, 131, 53, 94, 22, 24];
const REJECTED: [usize; 12] = [313, 19, 207, 8, 205, 391, 279, 244, 138, 299, 351, 317];

/// R's `glm` has the same deviance, nearly all of it in the first department.
#[test]
fn a_cell_that_a_log_linear_model_misses_stays_as_its_lack_of_fit() {
    let counts = ADMITTED.iter().chain(&REJECTED).enumerate();
    let line = |(cell, count): (usize, &usize)| {
        format!("{count},a{},d{},s{}\n", cell / 12, cell % 12 / 2, cell % 2)
    };
    let data = parse(&("n,admit,dept,sex\n".to_owned() + &String::from_iter(counts.map(line))));
    let fit = fit_with(&data, "n ~ (admit + sex) * dept", "family=poisson");
    assert_close(&[fit.deviance()], &[21.7355], 1e-5);
}

/// Men's odds ratio is 1.84 without the departments.
#[test]
fn a_table_and_its_rows_for_each_person_both_avoid_simpsons_paradox() {
    let (mut cells, mut people) = ("yes,no,dept,sex\n".to_owned(), "y,dept,sex\n".to_owned());
    for (cell, (yes, no)) in ADMITTED.into_iter().zip(REJECTED).enumerate() {
        let labels = format!("d{},{}\n", cell / 2, ["male", "female"][cell % 2]);
        cells += &format!("{yes},{no},{labels}");
        people += &(format!("1,{labels}").repeat(yes) + &format!("0,{labels}").repeat(no));
    }
    let [of_cells, of_people] =
        [(cells, "cbind(yes, no)"), (people, "y")].map(|(text, response)| {
            let formula = format!("{response} ~ sex + dept");
            select_with(&parse(&text), &formula, "family=binomial effect_of=sex").best().clone()
        });
    assert_close(&[estimate(&of_cells, "sexmale").exp()], &[0.905], 1e-3);
    assert_close(&estimates(&of_cells), &estimates(&of_people), 1e-6);
    assert_close(&std_errors(&of_cells), &std_errors(&of_people), 1e-6);
}

fn shops() -> String {
    let line = |row: usize| format!("s{row},{},{}\n", 3 + row * 7 % 11, 20 + row * 13 % 17);
    "shop,staff,sales\n".to_owned() + &String::from_iter((0..30).map(line))
}

#[test]
fn a_last_row_of_totals_is_left_out_with_its_label_or_without() {
    let fit = |table: &Table| fit_with(table, "sales ~ staff", "estimator=ml");
    let clean = parse(&shops());
    let [staff, sales] =
        ["staff", "sales"].map(|name| clean.numbers(name).unwrap().iter().sum::<f64>());
    for label in ["Total", ""] {
        let found = fit(&parse(&format!("{}{label},{staff},{sales}\n", shops())));
        assert_eq!(estimates(&found), estimates(&fit(&clean)));
        assert_mentions(warning(found.warnings(), "footer"), &["31", "left out"]);
    }
    let of_a_shop_named_total = fit(&parse(&(shops() + "Total,5,30\n")));
    assert_eq!(of_a_shop_named_total.design().row_count(), 31);
}

#[test]
fn the_dot_leaves_out_a_column_that_numbers_the_rows_unless_it_is_named() {
    let (mut y, x) = simulate("gaussian", 1, 60, 0.0, &[0.0]);
    y.sort_by(f64::total_cmp);
    let data = table_of(&y, &x).with_numbers("X", 1..=60).unwrap();
    let chosen = select_with(&data, "y ~ .", "");
    assert!(!chosen.selected().contains(&"X".to_owned()));
    assert_mentions(warning(chosen.warnings(), "column_left_out"), &["`X`"]);
    assert_eq!(select_with(&data, "y ~ X", "").selected(), ["X"]);
}

#[test]
fn a_date_is_a_number_of_days_unless_it_is_made_a_factor() {
    let line = |day: usize| format!("2024-03-{:02},{}\n", 1 + day % 10, 2 * (day % 10) + day / 10);
    let data = parse(&("day,y\n".to_owned() + &String::from_iter((0..30).map(line))));
    let fit = fit_with(&data, "y ~ day", "");
    assert_close(&[estimate(&fit, "day")], &[2.0], 1e-9);
    assert_close(&means(&fit.model(), &parse("day\n2024-03-12")), &[23.0], 1e-6);
    assert_eq!(estimates(&fit_with(&data, "y ~ factor(day)", "")).len(), 10);
}

#[test]
fn a_level_in_another_case_joins_its_like_and_genotypes_stay_apart() {
    let y = normals(&mut random(1), 60);
    let fit = |labels: &dyn Fn(usize) -> &'static str, formula: &str| {
        let data = table_of(&y, &[]).with_text("g", (0..60).map(labels)).unwrap();
        fit_with(&data, formula, "")
    };
    let sex = |row: usize| ["female", "male"][row % 2];
    let slipped = |row: usize| if row == 4 { "Female" } else { sex(row) };
    let joined = fit(&slipped, "y ~ g");
    assert_eq!(estimates(&joined), estimates(&fit(&sex, "y ~ g")));
    let predicted = means(&joined.model(), &parse("g\nFemale\nfemale"));
    assert_eq!(predicted[0], predicted[1]);
    assert_eq!(estimates(&fit(&slipped, "y ~ factor(g)")).len(), 3);
    assert_eq!(estimates(&fit(&|row| ["AA", "Aa", "aa"][row % 3], "y ~ g")).len(), 3);
}

#[test]
fn fractional_weights_must_say_which_kind_they_are() {
    let (y, x) = simulate("poisson", 1, 50, 3.0, &[0.3]);
    let data = table_of(&y, &x).with_numbers("w", [1.5; 50]).unwrap();
    let refusal = try_fit(&data, "y ~ x1", "family=poisson weights=w").unwrap_err();
    assert_mentions(refusal, &["sampling_weights", "prior_weights", "frequency_weights"]);
    let [plain, weighted] = ["", "frequency_weights=w"].map(|options| {
        last_line(&fit_with(&data, "y ~ x1", &format!("family=poisson errors=model {options}")))
    });
    assert_close(&weighted, &[plain[0], plain[1] / 1.5_f64.sqrt()], 1e-9);
}
