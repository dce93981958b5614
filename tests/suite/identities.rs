//! Properties that hold whatever the data.

use ndarray::{Array1, Array2, ShapeBuilder};
use rand::RngExt;
use robglm::criteria::{Bic, Bootstrap, Resampling};
use robglm::estimators::{CantoniRonchetti, Huber, HuberScale, Mm, Rho};
use robglm::families::{Binomial, Gaussian, Poisson};
use robglm::{Design, Fitter, Selection, Selector, XWeights};

use crate::common::*;

const X_WEIGHTS: [XWeights; 7] = [
    XWeights::None,
    XWeights::Screen,
    XWeights::Hat,
    XWeights::RobustDistance,
    XWeights::LeastFavourable,
    XWeights::Normal,
    XWeights::Leverage,
];

/// Three predictors, of which two matter, and a tenth of the responses shifted.
fn linear_data(seed: u64, rows: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let random = &mut random(seed);
    let (x, noise): (Vec<Vec<f64>>, _) =
        ((0..3).map(|_| normals(random, rows)).collect(), normals(random, rows));
    (
        (0..rows)
            .map(|i| 1.0 + 2.0 * x[0][i] - x[1][i] + noise[i] + if i % 10 == 0 { 9.0 } else { 0.0 })
            .collect(),
        x,
    )
}

fn scores(selection: &Selection) -> Vec<f64> {
    let mut models = selection.models().to_vec();
    models.sort_by(|a, b| a.terms.cmp(&b.terms));
    models.iter().map(|model| model.gap / selection.models().last().unwrap().gap).collect()
}

#[test]
fn an_infinite_corner_is_maximum_likelihood() {
    for (glm, data, formula) in [
        ("poisson", "possum", "Diversity ~ ."),
        ("binomial", "pima", "type ~ ."),
        ("gamma", "leuk", "time ~ log(wbc) + ag"),
        ("gaussian", "stackloss", "stack.loss ~ ."),
    ] {
        let fit = |estimator: Box<dyn robglm::Estimator>| {
            Fitter::new(family(glm)).estimator(estimator).fit(&design(data, formula)).unwrap()
        };
        assert_close(
            &estimates(&fit(CantoniRonchetti::default().tuning(f64::INFINITY).into())),
            &estimates(&fit(estimator("ml"))),
            1e-7,
        );
    }
}

#[test]
fn a_constant_offset_moves_only_the_intercept() {
    for (glm, name) in [
        ("poisson", "cr"),
        ("poisson", "ml"),
        ("gaussian", "mm"),
        ("gaussian", "huber"),
        ("negative-binomial", "cr"),
    ] {
        let fit = |formula| {
            estimates(
                &Fitter::new(family(glm))
                    .estimator(estimator(name))
                    .fit(&design("epilepsy", formula))
                    .unwrap(),
            )
        };
        let mut shifted = fit("Ysum ~ Base4 + Trt + offset(0 * Age + 1.5)");
        shifted[0] += 1.5;
        assert_close(&shifted, &fit("Ysum ~ Base4 + Trt"), 1e-6);
    }
}

#[test]
fn weights_are_repeated_rows() {
    let (y, x) = linear_data(1, 60);
    let counts: Vec<usize> = (0..60).map(|i| i % 4).collect();
    for (glm, name) in [
        ("gaussian", "mm"),
        ("gaussian", "huber"),
        ("gaussian", "ml"),
        ("poisson", "cr"),
        ("negative-binomial", "ml"),
        ("quasi-poisson", "cr"),
        ("binomial", "by"),
    ] {
        let y: Vec<f64> = y
            .iter()
            .map(|&y| {
                if glm == "gaussian" {
                    y
                } else if glm == "binomial" {
                    f64::from(y > 1.0)
                } else {
                    (y + 2.0).max(0.0).round()
                }
            })
            .collect();
        let repeat = |values: &Vec<f64>| {
            values
                .iter()
                .zip(&counts)
                .flat_map(|(&value, &count)| vec![value; count])
                .collect::<Vec<f64>>()
        };
        let repeated = design_of(&repeat(&y), &x.iter().map(repeat).collect::<Vec<_>>());
        let weighted = Design::from_formula_with(
            &table_of(&y, &x).with_numbers("w", counts.clone()).unwrap(),
            "y ~ .",
            &robglm::Roles::new().weights("w"),
        )
        .unwrap();
        for x_weights in X_WEIGHTS {
            let [a, b] = [&weighted, &repeated].map(|design| {
                Fitter::new(family(glm))
                    .estimator(estimator(name))
                    .x_weights(x_weights)
                    .fit(design)
                    .unwrap()
            });
            assert_close(
                &[estimates(&a), std_errors(&a), vec![a.deviance()]].concat(),
                &[estimates(&b), std_errors(&b), vec![b.deviance()]].concat(),
                1e-5,
            );
        }
        let [a, b] = [&weighted, &repeated].map(|design| {
            Selector::new(family(glm)).estimator(estimator(name)).select(design).unwrap()
        });
        assert_close(&scores(&a), &scores(&b), 1e-6);
    }
}

#[test]
fn linear_fits_are_regression_scale_and_affine_equivariant() {
    for seed in 0..4 {
        let (y, x) = linear_data(seed, 50);
        let moved_y: Vec<f64> = (0..50).map(|i| -3.0 * y[i] + 7.0 + 5.0 * x[2][i]).collect();
        let mixed_x = vec![
            (0..50).map(|i| 2.0 * x[0][i] + x[1][i] + 4.0).collect(),
            (0..50).map(|i| x[1][i] - x[2][i]).collect(),
            x[2].clone(),
        ];
        for estimator in [
            || estimator("mm"),
            || estimator("huber"),
            || estimator("ml"),
            || estimator("cr"),
            || Huber::default().scale(HuberScale::Mad).into(),
        ] {
            for x_weights in
                [XWeights::None, XWeights::Hat, XWeights::LeastFavourable, XWeights::Leverage]
            {
                let fitter = Fitter::new(Gaussian).estimator(estimator()).x_weights(x_weights);
                let plain = fitter.fit(&design_of(&y, &x)).unwrap();
                let moved = fitter.fit(&design_of(&moved_y, &mixed_x)).unwrap();
                let expected: Vec<f64> = plain
                    .diagnostics()
                    .iter()
                    .zip(&x[2])
                    .map(|(row, x)| -3.0 * row.fitted + 7.0 + 5.0 * x)
                    .collect();
                assert_close(
                    &moved.diagnostics().iter().map(|row| row.fitted).collect::<Vec<_>>(),
                    &expected,
                    1e-5,
                );
                assert_close(&[moved.scale()], &[3.0 * plain.scale()], 1e-6);
            }
        }
    }
}

#[test]
fn criteria_do_not_depend_on_units_or_on_the_coefficient_of_a_kept_term() {
    let (y, x) = linear_data(5, 60);
    let changed_x: Vec<Vec<f64>> = x
        .iter()
        .zip([1e9, -1e-9, 3.0])
        .map(|(column, unit)| column.iter().map(|x| unit * (x + 50.0)).collect())
        .collect();
    // All but `sc`, which depends on units by design.
    for index in 0..all_criteria(true).len() - 1 {
        let select = |y: &[f64], x: &[Vec<f64>]| {
            Selector::new(Gaussian)
                .criterion(all_criteria(true).swap_remove(index))
                .keep("x1")
                .select(&design_of(y, x))
                .unwrap()
        };
        let plain = select(&y, &x);
        // The code length of `sc-invariant` has the size of each coefficient in it.
        let slope =
            if plain.settings().text("criterion") == Some("sc-invariant") { 0.0 } else { 4.0 };
        for unit in [1e-60, 1e60] {
            let changed_y: Vec<f64> =
                y.iter().zip(&x[0]).map(|(y, x)| unit * (y + slope * x - 20.0)).collect();
            assert_close(&scores(&select(&changed_y, &changed_x)), &scores(&plain), 1e-4);
        }
    }
}

#[test]
fn mm_resists_forty_percent_of_bad_leverage_points() {
    for (seed, rows) in [(0, 200), (1, 200), (2, 200), (3, 200), (4, 200), (5, 6000)] {
        let random = &mut random(seed);
        let mut x: Vec<Vec<f64>> = (0..5).map(|_| normals(random, rows)).collect();
        let mut y: Vec<f64> = normals(random, rows)
            .iter()
            .enumerate()
            .map(|(i, noise)| 1.0 + x.iter().map(|column| column[i]).sum::<f64>() + noise)
            .collect();
        for i in 0..rows * 2 / 5 {
            for column in x.iter_mut() {
                column[i] += 10.0;
            }
            y[i] -= 250.0;
        }
        let error = |name| {
            estimates(
                &Fitter::new(Gaussian).estimator(estimator(name)).fit(&design_of(&y, &x)).unwrap(),
            )
            .iter()
            .map(|b| (b - 1.0).abs())
            .fold(0.0, f64::max)
        };
        assert!(error("mm") < 0.35 && error("ml") > 3.0, "{} {}", error("mm"), error("ml"));
    }
}

#[test]
fn a_loss_of_ones_own_gets_its_constants() {
    /// The bisquare squeezed to half its width, for which the constants must double.
    #[derive(Debug)]
    struct Narrow;
    impl Rho for Narrow {
        fn name(&self) -> &str {
            "narrow"
        }
        fn rho(&self, u: f64) -> f64 {
            1.0 - (1.0 - 4.0 * u * u).max(0.0).powi(3)
        }
        fn weight(&self, u: f64) -> f64 {
            24.0 * (1.0 - 4.0 * u * u).max(0.0).powi(2)
        }
        fn curvature(&self, u: f64) -> f64 {
            24.0 * (1.0 - 4.0 * u * u).max(0.0) * (1.0 - 20.0 * u * u)
        }
    }
    let fit = |mm: Mm| {
        estimates(
            &Fitter::new(Gaussian)
                .estimator(mm.efficiency(0.9).breakdown(0.4))
                .fit(&design("stackloss", "stack.loss ~ ."))
                .unwrap(),
        )
    };
    assert_close(&fit(Mm::with_rho(Narrow)), &fit(Mm::default()), 1e-4);
}

#[test]
fn x_weights_survive_dummies_and_nearly_constant_columns() {
    let (y, mut x) = linear_data(2, 80);
    x[0][0] = 40.0;
    x.push((0..80).map(|i| f64::from(i % 2)).collect());
    x.push((0..80).map(|i| if i < 77 { 1.0 } else { 1.0 + f64::from(i) * 1e-3 }).collect());
    for x_weights in &X_WEIGHTS[1..] {
        let fit = Fitter::new(Gaussian)
            .estimator(estimator("huber"))
            .x_weights(*x_weights)
            .fit(&design_of(&y, &x))
            .unwrap();
        let weights: Vec<f64> = fit.diagnostics().iter().map(|row| row.x_weight).collect();
        assert!(
            fit.converged() && weights[0] < 0.2 && weights.iter().sum::<f64>() > 50.0,
            "{x_weights:?} {weights:?}"
        );
        assert!((estimates(&fit)[1] - 2.0).abs() < 0.7, "{fit}");
    }
}

#[test]
fn the_quick_start_of_a_large_fit_changes_nothing() {
    let (y, x) = linear_data(6, 300);
    let y: Vec<f64> = y.iter().map(|y| y.abs().round()).collect();
    let repeated =
        design_of(&y.repeat(200), &x.iter().map(|column| column.repeat(200)).collect::<Vec<_>>());
    for name in ["cr", "ml"] {
        let [small, large] = [&design_of(&y, &x), &repeated]
            .map(|design| Fitter::new(Poisson).estimator(estimator(name)).fit(design).unwrap());
        assert_close(&estimates(&large), &estimates(&small), 1e-8);
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let (y, x) = linear_data(3, 20_000);
    let counts: Vec<f64> = y.iter().map(|y| y.abs().round()).collect();
    let run = |threads: usize| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let selections = [
                Selector::new(Gaussian).select(&design_of(&y, &x)),
                Selector::new(Gaussian).goal(robglm::Goal::Cautious).select(&design_of(&y, &x)),
                Selector::new(Poisson).goal(robglm::Goal::Cautious).select(&design_of(&counts, &x)),
                Selector::new(Poisson).select(&design_of(&counts, &x)),
                Selector::new(Poisson)
                    .stability(3)
                    .criterion(Bootstrap::default().replicates(20).resampling(Resampling::Refit))
                    .max_terms(2)
                    .select(&design("possum", "Diversity ~ .")),
            ];
            selections.map(|selection| serde_json::to_string(&selection.unwrap()).unwrap())
        })
    };
    assert!(run(1) == run(3));
}

#[test]
fn arrays_of_any_layout_and_type_give_what_a_table_does() {
    let random = &mut random(4);
    let by_column = Array2::from_shape_fn((40, 2).f(), |_| random.random::<f32>());
    let by_row = by_column.as_standard_layout();
    let successes: Array1<u32> =
        by_row.column(0).mapv(|x| (8.0 * x) as u32 + random.random_range(0..3));
    let columns: Vec<Vec<f64>> = by_row
        .columns()
        .into_iter()
        .map(|column| column.iter().map(|&x| x.into()).collect())
        .collect();
    let table = table_of(&successes.iter().map(|&y| y.into()).collect::<Vec<f64>>(), &columns);
    let expected = Selector::new(Binomial)
        .criterion(Bic)
        .select(&Design::from_formula(&table, "cbind(y, 10 - y) ~ x1 + x2").unwrap())
        .unwrap();
    for x in [by_column.view(), by_row.view()] {
        let design = Design::from_arrays(x, successes.view())
            .trials(Array1::from_elem(40, 10u8).view())
            .build()
            .unwrap();
        let selection = Selector::new(Binomial).criterion(Bic).select(&design).unwrap();
        assert_eq!(selection.models(), expected.models());
        assert_eq!(
            selection.best().predict_array(x).unwrap(),
            expected.best().predict(&table).unwrap()
        );
    }
    assert_mentions(
        Design::from_arrays(by_row.view(), ndarray::array![1, 2].view()).build().unwrap_err(),
        &["2 rows", "40"],
    );
}

/// Twice a dummy is no indicator, so that design takes the plain kernels and factorisation.
#[test]
fn a_coded_factor_gives_the_results_of_its_plain_columns() {
    let (y, x) = simulate("poisson", 1, 1500, 5.0, &[0.4, 0.0]);
    let (first, second) = (|row: usize| row % 40, |row: usize| row / 7 % 20);
    let y: Vec<f64> = y.iter().enumerate().map(|(row, y)| y + (first(row) % 4) as f64).collect();
    let levels =
        |level: fn(usize) -> usize| (0..1500).map(move |row| format!("l{:02}", level(row)));
    let coded = table_of(&y, &x)
        .with_text("g", levels(first))
        .unwrap()
        .with_text("h", levels(second))
        .unwrap();
    let dummy = |level: fn(usize) -> usize, k: usize| {
        (0..1500).map(|row| 2.0 * f64::from(level(row) == k)).collect()
    };
    let dummies = (1..40).map(|k| dummy(first, k)).chain((1..20).map(|k| dummy(second, k)));
    let plain = table_of(&y, &x.iter().cloned().chain(dummies).collect::<Vec<_>>());
    for estimator in ["ml", "cr"] {
        let [coded, plain] = [&coded, &plain]
            .map(|data| fit_with(data, "y ~ .", &format!("family=poisson estimator={estimator}")));
        let statistics = |fit: &robglm::Fit| {
            fit.coefficients().iter().map(|c| c.statistic.unwrap()).collect::<Vec<_>>()
        };
        let leverages = |fit: &robglm::Fit| {
            fit.diagnostics().iter().map(|row| row.leverage).collect::<Vec<_>>()
        };
        assert_close(&statistics(&coded), &statistics(&plain), 1e-6);
        assert_close(&leverages(&coded), &leverages(&plain), 1e-7);
    }
    let [exact, exhaustive] = ["exact", "exhaustive"].map(|search| {
        select_with(
            &coded,
            "y ~ . + I(x1^2) + I(x2^2) + I(x1^3) + I(x2^3) + x1:x2",
            &format!("family=poisson goal=explain search={search}"),
        )
    });
    for (exact, exhaustive) in exact.models().iter().zip(exhaustive.models()).take(10) {
        assert_eq!(exact.terms, exhaustive.terms);
    }
}
