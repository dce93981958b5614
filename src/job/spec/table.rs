//! The one table of options: each one's name, the values that it takes, what uses it, and its help.

use Needs::{Criterion, Estimator, File};

pub use OptionKind::{
    Choice, Choices, Flag, Number, Switch, Text, Texts, Whole, WholeOrAll, WholeOrFlag, Wholes,
};

/// The values of an option.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "it is no part of the public API")]
pub enum OptionKind {
    Choice(&'static [&'static str]),
    /// Several, which text separates by commas.
    Choices(&'static [&'static str]),
    Number,
    Whole,
    /// Several, which text separates by commas.
    Wholes,
    /// A whole number above zero, or `all`.
    WholeOrAll,
    /// A whole number, or `true` for this one, or `false` for none.
    WholeOrFlag(u64),
    Flag,
    /// A flag whose default depends on other options, so that it can be turned on and off.
    Switch,
    Text,
    Texts,
}

impl OptionKind {
    pub(super) fn takes_list(self) -> bool {
        matches!(self, Choices(_) | Texts | Wholes)
    }
}

/// What must be chosen for an option to have an effect.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "it is no part of the public API")]
pub enum Needs {
    Nothing,
    /// Data that are read, and not given in memory.
    File,
    Estimator(&'static [&'static str]),
    Criterion(&'static [&'static str]),
}

/// One option.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "it is no part of the public API")]
#[cfg_attr(
    not(feature = "plots"),
    allow(dead_code, reason = "only the front ends read some fields")
)]
pub struct OptionEntry {
    pub name: &'static str,
    pub kind: OptionKind,
    pub needs: Needs,
    /// For users of any front end.
    pub help: &'static str,
    /// What the command line calls its value.
    pub placeholder: &'static str,
    /// For a flag that is on by default, the help of the flag that turns it off.
    pub negation: Option<&'static str>,
}

const fn option(name: &'static str, kind: OptionKind) -> OptionEntry {
    OptionEntry { name, kind, needs: Needs::Nothing, help: "", placeholder: "", negation: None }
}

impl OptionEntry {
    const fn needing(self, needs: Needs) -> Self {
        OptionEntry { needs, ..self }
    }

    const fn value(self, placeholder: &'static str) -> Self {
        OptionEntry { placeholder, ..self }
    }

    const fn negated(self, help: &'static str) -> Self {
        OptionEntry { negation: Some(help), ..self }
    }

    const fn help(self, help: &'static str) -> Self {
        OptionEntry { help, ..self }
    }
}

const FAMILIES: &[&str] = &[
    "gaussian",
    "poisson",
    "binomial",
    "gamma",
    "negative-binomial",
    "quasi-poisson",
    "quasi-binomial",
    "tweedie",
    "inverse-gaussian",
    "beta",
    "truncated-poisson",
    "truncated-negative-binomial",
];
const LINKS: &[&str] =
    &["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog", "cauchit"];
const ESTIMATORS: &[&str] = &["cr", "mm", "ml", "huber", "by", "triage", "firth"];
const X_WEIGHTS: &[&str] =
    &["none", "screen", "hat", "robust-distance", "least-favourable", "normal", "leverage"];
const CRITERIA: &[&str] = &[
    "bootstrap",
    "pe",
    "ppe",
    "out-of-bag",
    "cv",
    "632",
    "raic",
    "haic",
    "rbic",
    "rcv",
    "sc",
    "sc-invariant",
    "rfpe",
    "aic",
    "bic",
    "cp",
];
const SEARCHES: &[&str] =
    &["auto", "exhaustive", "backward", "forward", "stepwise", "exact", "swap"];
const BOOTSTRAPS: &[&str] = &["bootstrap", "pe", "ppe", "out-of-bag"];
const BOOTSTRAPS_AND_632: &[&str] = &["bootstrap", "pe", "ppe", "out-of-bag", "632"];
const RESAMPLING_CRITERIA: &[&str] = &["bootstrap", "pe", "ppe", "out-of-bag", "632", "cv"];

const READING: &[OptionEntry] = &[
    option("delimiter", Text).value("CHAR").needing(File).help("The character between fields, or `tab` or `space` [default: worked out]."),
    option("decimal", Choice(&["point", "comma"])).needing(File).help("The decimal mark [default: worked out]."),
    option("header_line", Whole).value("N").needing(File).help("The line that names the columns [default: worked out]."),
    option("sheet", Text).needing(File).help("The sheet of a workbook, by name or number."),
    option("header", Flag).negated("The file has no header, and its columns are V1, V2, …").needing(File).help("Whether the file has a header. Without one its columns are V1, V2, … [default: true]."),
    option("na", Texts).value("TEXT").needing(File).help("A word or number that means a missing value, in place of NA and the like. May be repeated."),
];

const MODEL: &[OptionEntry] = &[
    option("formula", Text).help("A formula as in R, such as 'y ~ a + log(b)' or 'y ~ .'."),
    option("weights", Text).value("COLUMN").help("A column of whole frequency weights: 2 is the row twice, and 0 is no row."),
    option("frequency_weights", Text).value("COLUMN").help("A column of frequency weights that may be fractions."),
    option("prior_weights", Text).value("COLUMN").help("A column of R's weights: each row's precision, or a proportion's trials."),
    option("sampling_weights", Text).value("COLUMN").help("A column of survey or inverse-probability weights."),
    option("cluster", Texts).value("COLUMN").help("A column whose rows may depend on each other where it has the same value. May be repeated."),
    option("survey_strata", Text).value("COLUMN").help("A column of a survey's strata, within which the clusters or the rows were drawn."),
    option("fpc", Text).value("COLUMN").help("A column of the number of clusters or rows in each stratum's population, or of the share that was drawn."),
    option("subset", Text).value("CONDITION").help("Use only the rows where this holds, as 'conc > 0'. They keep their numbers."),
    option("contrasts", Texts).value("FACTOR=CODING").help("Code a factor by sum, helmert or poly contrasts, as 'g=sum', and not against its first level. May be repeated."),
    option("missing", Choice(&["auto", "drop", "impute"])).help("What becomes of rows that lack a predictor; auto imputes if they are over 5% [default: auto under the goals explain and predict, else drop]."),
    option("imputations", Whole).value("M").help("The number of times that impute fills each missing cell [default: 20]."),
    option("hurdle", Flag).help("Fit one model for whether the response is zero, and another for its positive values. In 'y ~ a | b' the zero model has only b."),
    option("errors", Choice(&["auto", "model", "sandwich"])).help("Where standard errors come from; auto uses the family's variance unless the data contradict it [default: auto under triage and firth, else model]."),
    option("quadrature", Whole).value("K").help("The points over which a single random effect is integrated; 1 is Laplace's approximation [default: as many as change the fit]."),
    option("family", Choice(FAMILIES)).help("The family [default: gaussian, or binomial for a response of two words or cbind()]."),
    option("link", Choice(LINKS)).help("The link [default: the family's usual one]."),
    option("theta", Number).value("X").help("θ of the negative binomial [default: estimated]."),
    option("power", Number).value("X").help("The power of the Tweedie variance, between 1 and 2 [default: 1.5]."),
];

const ESTIMATOR: &[OptionEntry] = &[
    option("estimator", Choices(ESTIMATORS)).help("The estimator; select takes a list [default: triage; under the goal cautious, mm for a linear model and else cr]."),
    option("x_weights", Choice(X_WEIGHTS)).help("Weights for rows far out in the predictors [default: none, or the criterion's own]."),
    option("tuning", Number).value("C").needing(Estimator(&["cr", "huber"])).help("Where cr and huber clip a residual [default: 1.345]."),
    option("huber_scale", Choice(&["proposal-2", "mad"])).needing(Estimator(&["huber"])).help("The scale of huber [default: proposal-2]."),
    option("breakdown", Number).value("X").needing(Estimator(&["mm"])).help("The breakdown point of mm [default: 0.5]."),
    option("efficiency", Number).value("X").needing(Estimator(&["mm"])).help("The efficiency of mm [default: 0.95]."),
    option("subsamples", Whole).value("N").needing(Estimator(&["mm"])).help("The random starts of mm [default: 500]."),
    option("alarm_rate", Number).value("X").needing(Estimator(&["triage"])).help("About the chance that triage sets any row of sound data aside [default: 0.05]."),
    option("trust_rows", Wholes).value("ROWS").needing(Estimator(&["triage"])).help("Rows that triage must keep, as 3,17."),
    option("trust_column", Texts).value("NAME").needing(Estimator(&["triage"])).help("Never set a row aside because of its value in this column, which may be the response. May be repeated."),
    option("doubt_column", Texts).value("NAME").needing(Estimator(&["triage"])).help("Test this column's extreme values even if they barely affect the fit. May be repeated."),
    option("seed", Whole).value("N").help("The seed of resamples and random starts [default: 1]."),
];

const CRITERION: &[OptionEntry] = &[
    option("goal", Choice(&["cautious", "explain", "predict"])).help("What the model is for: explain finds the terms that are really there, predict averages models, and cautious keeps only the clearest [default: explain, or cautious if a criterion, one of its options or one of the papers' estimators is named]."),
    option("criterion", Choice(CRITERIA)).help("How models are scored [default: bootstrap]."),
    option("loss", Choice(&["deviance", "pearson", "bisquare"])).needing(Criterion(BOOTSTRAPS)).help("The loss of the bootstrap criteria [default: deviance]."),
    option("loss_cap", Number).value("B").needing(Criterion(BOOTSTRAPS)).help("The standardised error at which that loss stops rising [default: 2]."),
    option("resampling", Choice(&["fast", "refit", "full"])).needing(Criterion(RESAMPLING_CRITERIA)).help("How a resample or fold is fitted; full starts from nothing [default: fast]."),
    option("replicates", Whole).value("B").needing(Criterion(BOOTSTRAPS_AND_632)).help("Resamples [default: 200, or 250 for 632]."),
    option("sample_size", Whole).value("M").needing(Criterion(BOOTSTRAPS)).help("Rows in a resample [default: 3n/8]."),
    option("strata", Whole).value("K").needing(Criterion(BOOTSTRAPS)).help("Strata of residuals; 1 is the plain bootstrap [default: 8]."),
    option("penalty", Number).value("k").needing(Criterion(&["bootstrap", "ppe"])).help("k in the penalty k·log(n)·p/n; lower it to keep weak effects [default: 2]."),
    option("safeguards", Flag).negated("Leave out the rules that robglm adds to the bootstrap criterion").needing(Criterion(&["bootstrap"])).help("Whether to use the rules that robglm adds to the bootstrap criterion [default: true]."),
    option("folds", WholeOrAll).value("K").needing(Criterion(&["cv"])).help("Folds of cv, or `all` to leave out one row at a time [default: 5]."),
    option("repeats", Whole).value("R").needing(Criterion(&["cv", "632"])).help("Random splits of cv, or resamples of 632 [default: 50]."),
    option("steps", Whole).value("S").needing(Criterion(&["cv"])).help("Reweighting steps of cv [default: 2]."),
    option("trim", Number).value("A").needing(Criterion(&["cv", "632"])).help("The share of the largest losses that cv and 632 leave out [default: 0.1]."),
    option("sc_delta", Number).value("D").needing(Criterion(&["sc-invariant"])).help("δ of sc-invariant; lower it to make a weak term cost more [default: 0.01]."),
];

const SEARCH: &[OptionEntry] = &[
    option("search", Choice(SEARCHES)).help("Which models are scored; auto is exhaustive while that is quick [default: auto]."),
    option("keep", Texts).value("TERM").help("Keep a term in every model. May be repeated."),
    option("effect_of", Text).value("TERM").help("Keep this term, and choose the others so that its effect is not confounded."),
    option("forms", Switch).negated("Use the formula's terms as they are, also under the goal predict").help("Also choose each number's form: a line, a logarithm, a curve or a jump, and products [default: under the goal predict]."),
    option("models", Texts).value("TERMS").help("Use only these terms, as 'a + b', with the rows and the triage of the whole formula. Select takes several such models, and scores only those."),
    option("max_terms", Whole).value("N").help("The most terms that a model may have."),
    option("hierarchy", Flag).negated("Allow an interaction without its main effects").help("Whether an interaction needs its main effects [default: true]."),
    option("stability", WholeOrFlag(100)).value("N").help("Repeat the selection on this many resamples of the rows, 100 if no number is given."),
    option("validate", WholeOrFlag(10)).value("K").help("Repeat the whole selection in this many folds, 10 if no number is given, and score it on the rows held out."),
    option("top", WholeOrAll).value("N").help("Models listed, or `all` [default: 10]."),
];

const PREDICTING: &[OptionEntry] = &[
    option("level", Number).help("The confidence of the intervals [default: 0.95]."),
    option("interval", Choice(&["mean", "observation"])).help("What the intervals are for: the mean, or one new observation [default: mean]."),
    option("groups", Choice(&["known", "new", "typical"])).help("Under random effects: a known group has its own effect, a new one gets the mean over all groups, and a typical one has no effect [default: known]."),
    option("unseen", Choice(&["error", "empty"])).help("What a level that the model has not seen gives: an error, or an empty row [default: error]."),
];

const EFFECTS: &[OptionEntry] = &[
    option("by", Text).value("COLUMN").help("Average apart for each value of this column."),
    option("ratio", Flag).help("Give ratios of the mean response, and not differences."),
];

/// The options by their topics.
pub const TOPICS: [(&str, &[OptionEntry]); 7] = [
    ("reading", READING),
    ("model", MODEL),
    ("estimator", ESTIMATOR),
    ("criterion", CRITERION),
    ("search", SEARCH),
    ("predicting", PREDICTING),
    ("effects", EFFECTS),
];

pub fn entries() -> impl Iterator<Item = &'static OptionEntry> + Clone {
    TOPICS.into_iter().flat_map(|topic| topic.1)
}
