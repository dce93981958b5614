//! Saving, loading, predicting and comparing.

use robglm::families::{Binomial, Poisson};
use robglm::{Design, Fitter, Input, Job, Model, Spec};

use crate::common::*;

const CLAIMS: &str = "Claims ~ factor(District) + Group + Age + offset(log(Holders))";

fn claims() -> robglm::Fit {
    Fitter::new(Poisson).estimator(estimator("ml")).fit(&design("insurance", CLAIMS)).unwrap()
}

fn total(model: &Model) -> f64 {
    model.predict(&table("insurance")).unwrap().means().into_iter().map(Option::unwrap).sum()
}

#[test]
fn a_reloaded_model_predicts_exactly_the_same() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (data, formula, glm) in [
        ("insurance", CLAIMS, "negative-binomial"),
        ("pima", "type ~ log(glu) * I(age > 40) + bmi + I(2 * bmi)", "binomial"),
        ("possum", "Diversity ~ 0 + aspect:Stags + eucalyptus", "gaussian"),
    ] {
        let fit = Fitter::new(family(glm)).fit(&design(data, formula)).unwrap();
        fit.model().save(file.path()).unwrap();
        let predictions = Model::load(file.path()).unwrap().predict(&table(data)).unwrap();
        assert_eq!(predictions, fit.predict(&table(data)).unwrap());
        assert_close(
            &predictions.means().into_iter().flatten().collect::<Vec<_>>(),
            &fit.diagnostics().iter().map(|row| row.fitted).collect::<Vec<_>>(),
            1e-10,
        );
    }
}

#[test]
fn predicted_claims_sum_to_those_observed_as_do_those_of_a_version_1_file() {
    assert_close(
        &[
            total(&claims().model()),
            total(&Model::load(path("tests/models/version-1.json")).unwrap()),
        ],
        &[3151.0; 2],
        1e-9,
    );
}

/// The numbers are those of the release that wrote the file.
#[test]
fn a_version_1_file_keeps_a_date_as_a_factor() {
    let model = Model::load(path("tests/models/dates-v1.json")).unwrap();
    let found = means(&model, &hard_table("dates.csv"));
    assert_close(
        &[found[0], found[28], found[59]],
        &[3.073545108106154, 3.4394748354906355, 4.018635324318462],
        1e-12,
    );
    assert_eq!(
        means(&Model::from_json(&model.to_json()).unwrap(), &hard_table("dates.csv")),
        found
    );
}

#[test]
fn version_2_files_predict_as_r_does() {
    let from_r = &reference::<serde_json::Value>("bases.json")[1];
    let model = Model::load(path("tests/models/version-2.json")).unwrap();
    assert_eq!(from_r["formula"], "medv ~ ns(lstat, df = 3) * chas");
    let rows: Vec<usize> = serde_json::from_value(from_r["rows"].clone()).unwrap();
    let expected: Vec<f64> = serde_json::from_value(from_r["predictions"].clone()).unwrap();
    assert_close(&means(&model, &rows_of("boston", rows)), &expected, 1e-6);

    // Maximum likelihood keeps the total of the survival times.
    let truncated = Model::load(path("tests/models/truncated-v2.json")).unwrap();
    assert_close(&[means(&truncated, &table("leuk")).iter().sum()], &[1349.0], 1e-7);
}

/// The numbers are those of R's `predict.lm`.
#[test]
fn a_version_3_file_keeps_its_codes_and_their_spelling() {
    let model = Model::load(path("tests/models/codes-v3.json")).unwrap();
    let data = Box::new(&b"code,t\n01,1\nA1,8\n02,-99\n"[..]);
    let found = Job::new().predict(&Spec::new(), Input::Stream(data), &model).unwrap().means();
    assert_close(&[found[0].unwrap(), found[1].unwrap()], &[1.98467643, 0.08527841], 1e-7);
    assert_eq!(found[2], None);
}

/// The first numbers are from the file's moments by numpy, and the others are those of pscl.
#[test]
fn version_4_files_fill_holes_and_multiply_their_parts() {
    let filling = Model::load(path("tests/models/filled-v4.json")).unwrap();
    let found = means(&filling, &parse("copper,stage,id\nNA,4,1\nNA,NA,2\n"));
    assert_close(&found, &[3.2951102467924986, 3.4907881353898182], 1e-12);

    let hurdle = Model::load(path("tests/models/hurdle-v4.json")).unwrap();
    let from_r = reference::<serde_json::Value>("hurdles.json")[1]["means"].clone();
    let found = Vec::from_iter(means(&hurdle, &table("articles")).into_iter().step_by(61));
    assert_close(&found, &serde_json::from_value::<Vec<f64>>(from_r).unwrap(), 1e-5);
}

#[test]
fn a_saved_average_keeps_its_total_and_its_cap() {
    let average = Model::load(path("tests/models/average-v2.json")).unwrap();
    assert_close(&[means(&average, &table("possum")).iter().sum()], &[223.0], 1e-7);
    let extreme = means(&average, &parse("Stags,Habitat,Bark\n900,900,900\n"));
    assert_close(&extreme, &[2.172321861984556_f64.exp()], 1e-12);
}

#[test]
fn new_data_may_be_in_any_order_and_have_gaps() {
    let rows = claims()
        .predict(&parse("Holders,Age,Group,District\n197,<25,<1l,1\n5,,<1l,1\n394,<25,<1l,1\n"))
        .unwrap()
        .means();
    assert_eq!(rows[..2], [claims().predict(&table("insurance")).unwrap().means()[0], None]);
    assert_close(&[rows[2].unwrap()], &[2.0 * rows[0].unwrap()], 1e-12);
    assert_mentions(
        claims().predict(&parse("Holders,Age,Group,District\n1,<25,<1l,7\n")).unwrap_err(),
        &["line 2", "`District`", "`7`"],
    );
    assert_mentions(
        claims().predict(&parse("Age,Group,District\n<25,<1l,1\n")).unwrap_err(),
        &["no column `Holders`"],
    );
}

#[test]
fn a_damaged_or_newer_file_is_refused() {
    let json = claims().model().to_json();
    for (text, word) in [
        (json[..json.len() / 2].to_owned(), "damaged"),
        (json.replace("\"version\": 5", "\"version\": 99"), "newer"),
        (json.replacen("\"estimate\": -", "\"estimate\": ", 1), "damaged"),
        (json.replacen("\"level\": \"2\"", "\"level\": \"9\"", 1), "damaged"),
        (json.replace("\"log(Holders)\"", "\"log(\""), "damaged"),
        ("{}".to_owned(), "not a robglm model"),
    ] {
        assert_mentions(Model::from_json(&text).unwrap_err(), &[word]);
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("model.json");
    std::fs::write(&file, "old").unwrap();
    assert!(
        robglm::write_atomically(&file, |out| out
            .write_all(&[0; 100_000])
            .and(Err(std::io::Error::other("full"))))
        .is_err()
    );
    assert_eq!(
        (
            std::fs::read_to_string(&file).unwrap().as_str(),
            folder.path().read_dir().unwrap().count()
        ),
        ("old", 1)
    );
}

#[test]
fn compare_needs_nested_models_and_uses_the_rows_of_the_larger() {
    let larger = Fitter::new(Binomial).fit(&design("pima", "type ~ glu + bmi")).unwrap();
    assert_mentions(
        larger.compare(&design("pima", "type ~ age")).unwrap_err(),
        &["not nested", "`age`"],
    );
    assert_mentions(
        larger.compare(&design("pima", "type ~ glu + offset(bmi)")).unwrap_err(),
        &["not nested"],
    );
    assert_mentions(larger.compare(&design("pima", "type ~ bmi + glu")).unwrap_err(), &["same"]);
    assert_eq!(larger.compare(&design("pima", "type ~ 0 + I(glu + bmi)")).unwrap().df, 2);

    let gaps = robglm::Table::read(path("tests/hard-inputs/missing.csv")).unwrap();
    for (glm, name) in [("poisson", "cr"), ("gaussian", "mm"), ("gaussian", "huber")] {
        let fit = Fitter::new(family(glm))
            .estimator(estimator(name))
            .fit(&Design::from_formula(&gaps, "y ~ x + z").unwrap())
            .unwrap();
        let tests = fit.compare(&Design::from_formula(&gaps, "y ~ x").unwrap()).unwrap();
        assert_close(
            &[tests.test("wald").unwrap().statistic],
            &[fit.coefficient("z").unwrap().statistic.unwrap().powi(2)],
            1e-8,
        );
    }
}
